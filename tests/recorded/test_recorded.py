import json

import numpy as np
import pytest

from tests.recorded.cases import CASES, evaluate, path_of
from tests.support import close

QUICK = ("bonds",)
# A change in the last bit of the quotes moves this fit's parameters by up to 2.5e-8.
ILL_CONDITIONED = {"g3 on sofr": 2.5e-8}


@pytest.mark.parametrize(
    "name", [x if x in QUICK else pytest.param(x, marks=pytest.mark.slow) for x in CASES]
)
def test_results_stay_within_a_billionth_of_the_largest_of_their_kind(name):
    recorded, results = json.loads(path_of(name).read_text()), evaluate(name)
    assert list(results) == list(recorded)
    for key, values in recorded.items():
        close(results[key], values, atol=ILL_CONDITIONED.get(name, 1e-9) * np.abs(values).max())
