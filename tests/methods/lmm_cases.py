"""The cases of data/lmm.json as models, curves and swaptions on one quarterly grid."""

import json

import numpy as np

import jaxswap as js
from tests.support import DATA

CASES = {case["name"]: case for case in json.loads((DATA / "lmm.json").read_text())["cases"]}
TIMES = np.arange(41) / 4


def build(case):
    """Payers in the first row and receivers in the second. Earlier forwards do not matter."""
    expiry, forwards = case["expiry"], np.array(case["forwards"])
    before = (40 - len(forwards), 0)
    early = case["discount_to_expiry"] ** (TIMES[: before[0]] / expiry)
    bonds = case["discount_to_expiry"] / np.cumprod([1, *(1 + 0.25 * forwards)])
    curve = js.Curve.from_discount_factors(TIMES, [*early, *bonds])
    model = js.DisplacedLMM(
        TIMES,
        js.SeparableVol(by_forward=np.pad(case["phi"], before, "edge"), by_lag=case["psi"]),
        js.ExponentialCorrelation(4 * case["corr_decay_per_index"], case["corr_long"]),
        np.pad(case["shifts"], before, "edge"),
    )
    # On one curve the floating periods do not matter. With few, all cases share one program.
    terms = {"frequency": 4, "float_frequency": 0.25, "payer": [[True], [False]]}
    return model, curve, js.swaptions(expiry, 10 - expiry, case["strikes"], **terms)
