"""From models to prices, and from prices to vols."""

from jaxswap.pricing.defaults import choose_method, curve_for
from jaxswap.pricing.implied import implied_vol, implied_vol_status
from jaxswap.pricing.verbs import estimate, price

__all__ = ["choose_method", "curve_for", "estimate", "implied_vol", "implied_vol_status", "price"]
