"""The cases of data/exotics.json, as models and curves."""

import json

import jaxswap as js
from tests.support import DATA

BP = 1e-4
SIDES = [[True], [False]]
_SECTIONS = json.loads((DATA / "exotics.json").read_text())


def cases(section):
    return _SECTIONS[section]["cases"]


def curve_of(case):
    """A flat one has the others' pillars, so that they share their programs."""
    curve = case["curve"]
    return js.Curve([1.0, 2, 5, 10, 30], curve.get("zero_rates") or [curve["flat"]] * 5)


def gaussian_of(case):
    model = case["model"]
    vol = js.Piecewise(model["vol_knots"], model["vol"]) if model["vol_knots"] else model["vol"][0]
    return js.Gaussian(model["mean_reversion"], vol, model["correlation"])


def smile_of(smile):
    return js.Bachelier(smile["normal_vol"]) if "normal_vol" in smile else js.SABR(**smile)


def bermudan_of(case, payer=(True, False)):
    terms = (case[key] for key in ("exercise_times", "start", "end", "strike"))
    return js.bermudan(*terms, payer, case["frequency"])
