from .calibration.driver import calibrate as calibrate
from .calibration.fit import Fit as Fit
from .calibration.quotes import Quotes as Quotes
from .calibration.smiles import calibrate_smiles as calibrate_smiles
from .calibration.to_curve import fit_to_curve as fit_to_curve
from .core.cache import enable_cache as enable_cache
from .core.errors import (
    ApproximationWarning as ApproximationWarning,
    FitError as FitError,
    InputError as InputError,
    RiskWarning as RiskWarning,
    UnitWarning as UnitWarning,
)
from .core.status import Status as Status
from .core.tiles import spread as spread
from .curves.curve import Curve as Curve, Curves as Curves
from .engines.analytic import Analytic as Analytic
from .engines.copula import GaussianCopula as GaussianCopula
from .engines.least_squares_mc import (
    BermudanEstimate as BermudanEstimate,
    LeastSquaresMC as LeastSquaresMC,
)
from .engines.method import Method as Method
from .engines.monte_carlo import MonteCarlo as MonteCarlo
from .engines.paths import expectation as expectation, simulate as simulate
from .engines.replication import Replication as Replication
from .engines.swap_rate import (
    DisplacedSwapRate as DisplacedSwapRate,
    FrozenWeights as FrozenWeights,
    GaussianSwapRate as GaussianSwapRate,
)
from .formulas.bachelier import (
    bachelier_implied_vol as bachelier_implied_vol,
    bachelier_implied_vol_status as bachelier_implied_vol_status,
    bachelier_price as bachelier_price,
)
from .formulas.black import (
    black_implied_vol as black_implied_vol,
    black_implied_vol_status as black_implied_vol_status,
    black_price as black_price,
)
from .formulas.conversion import (
    black_to_normal_vol as black_to_normal_vol,
    normal_to_black_vol as normal_to_black_vol,
)
from .formulas.sabr import (
    sabr_alpha as sabr_alpha,
    sabr_black_vol as sabr_black_vol,
    sabr_normal_vol as sabr_normal_vol,
    sabr_vol_status as sabr_vol_status,
)
from .io.history import load_history as load_history
from .io.market_file import load_market as load_market, sample_path as sample_path
from .io.markets_file import load_markets as load_markets
from .io.model_file import load_model as load_model, save_model as save_model
from .io.trades.file import load_trades as load_trades
from .market.bootstrap import Bootstrap as Bootstrap, bootstrap as bootstrap
from .market.calendars import Calendar as Calendar
from .market.conventions import Convention as Convention
from .market.currencies import Markets as Markets
from .market.dates import year_fraction as year_fraction
from .market.market import Market as Market
from .market.sabr_cube import CubeFit as CubeFit, calibrate_cube as calibrate_cube
from .models.black_karasinski.boundary_expansion import BoundaryExpansion as BoundaryExpansion
from .models.black_karasinski.finite_differences import FiniteDifferences as FiniteDifferences
from .models.black_karasinski.fitted import BlackKarasinski as BlackKarasinski
from .models.black_karasinski.given import ExponentialVasicek as ExponentialVasicek
from .models.black_karasinski.state_quadrature import StateQuadrature as StateQuadrature
from .models.cheyette.bermudans import CheyetteRollback as CheyetteRollback
from .models.cheyette.model import Cheyette as Cheyette
from .models.cheyette.stochastic import StochasticCheyette as StochasticCheyette
from .models.custom.short_rate import ShortRateModel as ShortRateModel
from .models.custom.smile import SmileModel as SmileModel
from .models.gaussian.bermudans.coterminal_fit import CoterminalFit as CoterminalFit
from .models.gaussian.bermudans.exercise_profile import ExerciseProfile as ExerciseProfile
from .models.gaussian.bermudans.rollback import Rollback as Rollback
from .models.gaussian.bermudans.two_factor import TwoFactorRollback as TwoFactorRollback
from .models.gaussian.hyperplane import Hyperplane as Hyperplane
from .models.gaussian.model import Gaussian as Gaussian, HullWhite as HullWhite
from .models.gaussian.quadrature import Quadrature as Quadrature
from .models.gaussian.vasicek import Vasicek as Vasicek
from .models.lmm.correlations import (
    ExponentialCorrelation as ExponentialCorrelation,
    SchoenmakersCoffey as SchoenmakersCoffey,
)
from .models.lmm.model import DisplacedLMM as DisplacedLMM
from .models.lmm.vols import AbcdVol as AbcdVol, SeparableVol as SeparableVol
from .models.sabr.density_pde import DensityPDE as DensityPDE
from .models.sabr.model import SABR as SABR, SABRCube as SABRCube
from .models.vanilla.cube import BachelierCube as BachelierCube
from .models.vanilla.flat import Bachelier as Bachelier, Black as Black
from .numerics.estimates import Estimate as Estimate
from .numerics.karhunen_loeve import karhunen_loeve as karhunen_loeve
from .numerics.least_squares import levenberg_marquardt as levenberg_marquardt
from .numerics.piecewise import Piecewise as Piecewise
from .numerics.roots import Root as Root, find_root as find_root
from .present.report.plots import (
    plot_curve as plot_curve,
    plot_delta as plot_delta,
    plot_errors as plot_errors,
    plot_model_vol as plot_model_vol,
    plot_residuals as plot_residuals,
    plot_smile as plot_smile,
    plot_surface as plot_surface,
    plot_vega as plot_vega,
)
from .present.results import (
    curve_table as curve_table,
    fit_table as fit_table,
    price_table as price_table,
    smile_table as smile_table,
)
from .present.risk_records import risk_table as risk_table
from .present.table import Table as Table
from .pricing.bermudans import (
    exercise_profile as exercise_profile,
    fit_coterminals as fit_coterminals,
)
from .pricing.coterminal import Coterminal as Coterminal
from .pricing.implied import implied_vol as implied_vol, implied_vol_status as implied_vol_status
from .pricing.verbs import estimate as estimate, price as price
from .products.bermudan import (
    Bermudans as Bermudans,
    bermudan as bermudan,
    bermudans_on as bermudans_on,
)
from .products.caps import (
    Caps as Caps,
    caplets as caplets,
    caps as caps,
    caps_on as caps_on,
    floors as floors,
)
from .products.cms import (
    CmsCoupons as CmsCoupons,
    CmsSpreadOptions as CmsSpreadOptions,
    cms_coupons as cms_coupons,
    cms_spread_options as cms_spread_options,
)
from .products.european import (
    Swaptions as Swaptions,
    swaptions as swaptions,
    swaptions_on as swaptions_on,
)
from .products.leg import Leg as Leg
from .products.linear import (
    Bonds as Bonds,
    Swaps as Swaps,
    fixed_bonds as fixed_bonds,
    floating_bonds as floating_bonds,
    swaps as swaps,
    swaps_on as swaps_on,
    zero_coupon_bonds as zero_coupon_bonds,
)
from .products.payoffs import Payoff as Payoff, Periods as Periods
from .products.trades import Trades as Trades
from .products.valuation import (
    annuity as annuity,
    forward_rate as forward_rate,
    par_rate as par_rate,
    present_value as present_value,
)
from .risk.arbitrage import (
    Arbitrage as Arbitrage,
    Distribution as Distribution,
    find_arbitrage as find_arbitrage,
    implied_distribution as implied_distribution,
)
from .risk.book import Revaluation as Revaluation
from .risk.results import Buckets as Buckets, Sensitivities as Sensitivities
from .risk.sabr_greeks import SABRGreeks as SABRGreeks, sabr_greeks as sabr_greeks
from .risk.sensitivities import sensitivities as sensitivities
from .workflows.battery import check_model as check_model
from .workflows.book_with_risk import BookWithRisk as BookWithRisk
from .workflows.cashflows import cashflows as cashflows
from .workflows.comparison import Comparison as Comparison, compare as compare
from .workflows.explain import Explanation as Explanation, explain as explain
from .workflows.fitting import Calibration as Calibration, calibrate_market as calibrate_market
from .workflows.hedge import Hedge as Hedge, hedge as hedge
from .workflows.history import History as History, history as history
from .workflows.priced_book import PricedBook as PricedBook, PricedBooks as PricedBooks
from .workflows.pricing import price_book as price_book
from .workflows.quote import QuoteSheet as QuoteSheet, quote as quote
from .workflows.registration import register as register
from .workflows.report import write_report as write_report
from .workflows.scenarios import Scenarios as Scenarios, scenarios as scenarios

__version__: str
