"""A user's own model, or method, gets all that the library's have."""

import json
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.stats import ncx2

import jaxswap as js
from tests.risk import small
from tests.support import close

CURVE, KEY = js.Curve([1.0, 4.2, 30.0], [0.02, 0.028, 0.033]), jax.random.key(0)


class Decaying(js.SmileModel):
    vol: float
    decay: float
    label: str = eqx.field(static=True, default="")

    parameters: ClassVar = {"vol": "positive", "decay": "real"}

    def option_price(self, forward, strike, expiry, tenor, payer):
        vol = self.vol * jnp.exp(-self.decay * expiry)
        return js.bachelier_price(forward, strike, expiry, vol, payer=payer)


class ByBachelier(js.Method):
    def price(self, model, curve, swaptions):
        vol = model.vol * jnp.exp(-model.decay * swaptions.expiry)
        return js.price(js.Bachelier(vol), curve, swaptions)


class Plain(eqx.Module):
    vol: float
    decay: float

    parameters: ClassVar = {"vol": "positive", "decay": "real"}
    default_method: ClassVar = ByBachelier()


@pytest.mark.parametrize("kind", [Decaying, pytest.param(Plain, marks=pytest.mark.slow)])
def test_a_model_is_fitted_by_name_differentiated_shocked_and_saved(kind, sample, tmp_path):
    js.register(kind, "decaying", start=kind(0.01, 0.0))
    trades = sample.swaptions("5Y", "10Y", notional=1e6)
    book, market = js.price_book(sample, trades, "decaying"), sample.at_the_money()
    expiry, vols = (np.asarray(x) for x in (market.quotes.swaptions.expiry, market.quotes.values))
    best = least_squares(
        lambda x: 1e4 * (x[0] * np.exp(-x[1] * expiry) - vols)[~market.suspect], [0.01, 0.0]
    )
    close([book.model.model.vol, book.model.model.decay], best.x, rtol=1e-5)

    # At the money a price is proportional to the vols, and so is a least-squares fit to them.
    close(1e4 * np.asarray(book.risk().vega) @ sample.quotes.values, book.total, rtol=1e-7)
    shocked = js.scenarios(sample, trades, "decaying", shocks={"up": {"vols": "10%"}})
    close(shocked.pnl, 0.1 * book.total, rtol=1e-7)

    js.save_model(book.model.model, path := tmp_path / "model.json")
    close(js.price_book(sample, trades, path).total, book.total, rtol=1e-14)


def test_parameters_must_be_fields_in_the_range_of_their_kind(tmp_path):
    with pytest.raises(js.InputError, match=r"^vol is -0\.009; it must be finite and from 0 to"):
        Decaying(-0.009, 0.0)
    js.register(Decaying)
    js.save_model(Decaying(0.009, 0.0), path := tmp_path / "model.json")
    path.write_text(path.read_text().replace("0.009", "-0.009"))
    with pytest.raises(js.InputError, match=r"vol is -0\.009"):
        js.load_model(path)

    class Mistyped(Decaying):
        parameters: ClassVar = {"vols": "positive"}

    with pytest.raises(js.InputError, match="names 'vols', which is no field"):
        Mistyped(0.009, 0.0)


def test_a_smile_prices_cms_coupons_and_a_method_serves_a_book(sample):
    coupon, flat = js.cms_coupons(5.0, 10, 6.0), js.Bachelier(0.009 * np.exp(-0.5))
    close(js.price(Decaying(0.009, 0.1), CURVE, coupon), js.price(flat, CURVE, coupon), rtol=1e-8)
    trades = sample.swaptions("5Y", "10Y", notional=1e6)
    usual, own = (
        js.price_book(sample, trades, Decaying(0.009, 0.1), method=x) for x in (None, ByBachelier())
    )
    assert own.plan.columns["method"] == ["ByBachelier"]
    close(own.total, usual.total, rtol=1e-14)


def test_a_file_names_a_registered_model_and_imports_nothing(tmp_path):
    model, path = Decaying(0.01, 0.02, "mine"), tmp_path / "model.json"
    with pytest.raises(TypeError, match=r"js\.register"):
        js.save_model(model, path)
    js.register(Decaying)
    js.save_model(model, path)
    assert vars(js.load_model(path)) == vars(model)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"model": "os.system"}))
    with pytest.raises(js.InputError, match=r"'os\.system'.*js\.register"):
        js.load_model(path)


def test_a_model_that_would_not_load_as_it_is_cannot_be_saved(tmp_path):
    @js.register
    class InBasisPoints(eqx.Module):
        vol: float

        def __init__(self, vol):
            self.vol = vol / 1e4

    @js.register
    class WithNetwork(eqx.Module):
        network: eqx.nn.Linear

    for model in (InBasisPoints(80.0), WithNetwork(eqx.nn.Linear(1, 1, key=KEY))):
        with pytest.raises(js.InputError, match="could not be loaded again"):
            js.save_model(model, tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((js.HullWhite,), {}, "one of jaxswap's models"),
        ((Plain, "sabr"), {"start": Plain(0.01, 0.0)}, "another model's"),
        ((Plain, "mine"), {}, "both a name and a start"),
        ((Plain, "Mine"), {"start": Plain(0.01, 0.0)}, "lower case"),
        ((Plain, "mine"), {"start": Plain(0.01, 0.0), "fix": ["vol"]}, "a constraint is 'fix'"),
    ],
)
def test_a_registration_that_is_unclear_is_refused(arguments, keywords, message):
    with pytest.raises(js.InputError, match=message):
        js.register(*arguments, **keywords)


class TwoFactors(js.ShortRateModel):
    """Independent Gaussian factors. `error` spoils the bonds' convexity."""

    reversion: jax.Array
    vol: jax.Array
    error: float = eqx.field(static=True, default=0.0)

    def initial_state(self):
        return jnp.zeros(2)

    def drift(self, time, x):
        return -self.reversion * x

    def diffusion(self, time, x):
        return jnp.diag(self.vol)

    def short_rate(self, time, x):
        return x.sum()

    def log_bond(self, time, maturity, x):
        a, span = self.reversion, maturity - time
        b = -jnp.expm1(-a * span) / a
        variance = (self.vol / a) ** 2 * (span - b - a * b * b / 2)
        return ((1 + self.error) * variance / 2 - b * x).sum()


PARAMETERS = np.array([0.05, 0.5]), np.array([0.011, 0.008])


@pytest.mark.slow
def test_a_short_rate_model_agrees_with_the_gaussian_that_it_is():
    model, exact = TwoFactors(*PARAMETERS), js.Gaussian(*PARAMETERS, 0.0)
    leg = js.Leg(np.arange(3.0, 7.0), payment=np.arange(4.0, 7.0) + 0.1)
    curves = js.Curves(CURVE, js.Curve.flat(0.035))
    options = js.swaptions_on([1.0, 3.0], leg, strike=[0.03, 0.04], payer=[False, True])
    result = js.estimate(model, curves, options, method=model.default_method)
    assert (result.std_error < 0.01 * result.value).all()
    assert (abs(result.value - js.price(exact, curves, options)) < 4 * result.std_error).all()

    paths = js.simulate(model, CURVE, [4.0], method=model.default_method)
    short = model.bond_price(CURVE, 4.0, 4.0 + 1e-6, paths.state[:, 0])
    close(-1e6 * np.log(short), paths.short_rate[:, 0], atol=1e-7)

    bermudan = js.bermudan([1, 2, 3], 1, 4, 0.03)
    method = js.LeastSquaresMC(KEY, paths=8192, regression_paths=4096)
    result = js.estimate(model, CURVE, bermudan, method=method)
    close(result.value, js.price(exact, CURVE, bermudan), atol=3 * result.std_error + 2e-5)


@pytest.mark.slow
def test_the_battery_finds_bonds_that_are_not_the_dynamics():
    right, wrong = (js.check_model(TwoFactors(*PARAMETERS, x), checks="bonds") for x in (0.0, 0.2))
    assert right.columns["passed"] + wrong.columns["passed"] == [True, False]


@pytest.mark.slow
def test_the_examples_derivatives_pass_the_battery(example):
    model = example("short_rate_model.py")["CIR"](0.03, 0.1, 0.03)
    table = js.check_model(model, checks=["bad_elements", "forward_mode"])
    assert set(table.columns["passed"]) == {True}, table.to_records()


def test_a_class_keeps_each_name_that_it_is_registered_under(sample):
    js.register(Decaying, "free", start=Decaying(0.01, 0.0))
    js.register(Decaying, "level", start=Decaying(0.01, 0.0), fixed=["decay"])
    free, level = (js.calibrate_market(sample, name).fit.model for name in ("free", "level"))
    assert level.decay == 0 < free.decay


@pytest.mark.slow
def test_the_examples_bond_options_are_those_of_the_closed_form(example):
    """Brigo and Mercurio (2006), 3.78 and 3.26."""
    a, level, vol, expiry, maturity, strike = 0.1, 0.05, 0.06, 5.0, 6.0, 0.035
    model = example("short_rate_model.py")["CIR"](a, level, vol)
    log_a, lower = (model.log_bond(expiry, maturity, x) for x in (0.0, 1.0))
    early, late = CURVE.discount([expiry, maturity])
    shift = (
        late / early * np.exp(model.log_bond(0, expiry, level) - model.log_bond(0, maturity, level))
    )
    b, h = log_a - lower, np.sqrt(a * a + 2 * vol * vol)
    boundary = (log_a + np.log(shift * (1 + strike))) / b
    rho, psi = 2 * h / (vol**2 * np.expm1(h * expiry)), (a + h) / vol**2
    chances = [
        ncx2.sf(
            2 * boundary * x, 4 * a * level / vol**2, 2 * rho**2 * level * np.exp(h * expiry) / x
        )
        for x in (rho + psi, rho + psi + b)
    ]
    caplet = js.caplets(expiry, 1.0, strike)
    result = js.estimate(model, CURVE, caplet, method=model.default_method)
    assert result.std_error < 0.002 * result.value
    expected = early * chances[0] - (1 + strike) * late * chances[1]
    close(result.value, expected, atol=4 * result.std_error)


@pytest.mark.slow
def test_the_examples_risk_is_that_of_its_scenarios(example):
    names = example("short_rate_model.py")
    book, risk, shocked = names["main"](small.market())
    assert book.model.converged
    # A move of 1 bp is a hundredth of the vols, and a five-hundredth of the rate's deviation.
    close(risk.delta.total + risk.vega.total, shocked.pnl[0], rtol=0.005)
