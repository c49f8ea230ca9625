"""Warnings that name each trade whose price is missing, or not to be trusted."""

from collections.abc import Callable

import numpy as np

from jaxswap.core.arrays import is_traced, warn
from jaxswap.core.errors import ApproximationWarning
from jaxswap.core.status import Status
from jaxswap.core.text import listed
from jaxswap.engines.method import Valuation
from jaxswap.engines.model import AnyModel, advice_for


def warn_of(
    valuation: Valuation, model: AnyModel, name: Callable[[int], str], of_nans: bool = True
) -> None:
    """Warn of a concrete `valuation`. `name` takes a trade's place in its flat order.

    Without `of_nans`, their cause has been or will be told elsewhere.
    """
    if is_traced(valuation):
        return
    lost = np.isnan(np.asarray(valuation.value)).ravel() & of_nans
    if valuation.status is None and not lost.any():
        return
    status = np.broadcast_to(
        0 if valuation.status is None else valuation.status, np.shape(valuation.value)
    ).ravel()
    unfitted = np.isin(status, (Status.INFEASIBLE, Status.STALLED))
    outside = status == Status.OUT_OF_BOUNDS
    causes = (
        (status == Status.FLOORED, f"{Status.FLOORED.message}; try a larger `mean_reversion`"),
        (lost & unfitted, "no price: Hull-White cannot reach the co-terminals' vols"),
        (lost & outside, f"no price: {Status.OUT_OF_BOUNDS.message}"),
        (lost & ~unfitted & ~outside, f"no price: {advice_for(model)}"),
        *(
            ((status == x) & ~lost, f"a doubtful price: {x.message}")
            for x in (Status.COARSE, Status.OUT_OF_BOUNDS, Status.NOT_RISING, Status.OVERFITTED)
        ),
        ((status == Status.INACCURATE) & ~lost, f"a doubtful price: {advice_for(model)}"),
    )
    for where, cause in causes:
        if where.any():
            warn(
                f"{listed(map(name, np.flatnonzero(where).tolist()))}: {cause}",
                ApproximationWarning,
            )
