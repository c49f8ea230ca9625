"""Models, methods and results print their values."""

import dataclasses
import inspect

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswap as js
from jaxswap.engines.model import Model
from tests.report.made_up import HOSTILE, Page, fit_to, risk_of
from tests.support import DATA

MODEL = js.HullWhite(0.03, js.Piecewise([1.0, 5.0], [0.011, 0.0105, 0.009]))


def squeezed(thing):
    return "".join(repr(thing).split()).replace(",)", ")")


def test_a_model_prints_on_one_line_or_a_line_for_each_field():
    assert str(js.HullWhite(0.03, 0.01)) == "HullWhite(mean_reversion=0.03, vol=0.01)"
    assert repr(MODEL).splitlines() == [
        "HullWhite(",
        "  mean_reversion=0.03,",
        "  vol=Piecewise(knots=[1, 5], values=[0.011, 0.0105, 0.009]),",
        ")",
    ]


@pytest.mark.parametrize("path", sorted(DATA.glob("models/v1/*.json")), ids=lambda path: path.stem)
def test_every_number_of_every_model_is_shown(path):
    model = js.load_model(path)
    words = repr(model).translate(str.maketrans("=,[]()", "      ")).split()
    assert {f"{x:.6g}" for leaf in jax.tree.leaves(model) for x in np.ravel(leaf)} <= set(words)


def test_no_public_class_prints_only_its_shapes():
    classes = filter(inspect.isclass, (getattr(js, name) for name in js.__all__))
    assert [x.__name__ for x in classes if x.__repr__ is eqx.Module.__repr__] == []


def test_long_arrays_are_cut_short_but_hide_no_nan():
    values = np.where(np.arange(100) == 50, np.nan, np.arange(100.0))
    status = np.where(np.isnan(values), js.Status.NO_BRACKET, 0)
    assert "[0, 1, 2, ..., 97, 98, 99] (100 values, 1 NaN)" in repr(js.Root(values, status))
    assert "status=<99 OK, 1 NO_BRACKET>" in repr(js.Root(values, status))
    assert "<4 x 25 values from 0 to 99, 1 NaN>" in repr(js.Root(values.reshape(4, 25), status))
    estimate = js.Estimate(np.float64(1234567.8), np.float32(0.1), 15)
    assert repr(estimate) == "Estimate(value=1234568, std_error=0.1)"


def test_whatever_jax_puts_in_a_module_prints():
    printed, method = [], js.MonteCarlo(jax.random.key(7))
    shapes = jax.eval_shape(
        lambda *x: printed.extend(map(repr, (*x, method))) or x[0], MODEL, method
    )
    assert "values=<traced float64[3]>" in printed[0]
    assert "key=<traced key<fry>>" in printed[1]
    assert "key=key([0, 7])" in printed[2]
    assert "mean_reversion=<float64>" in repr(shapes)
    assert "values=None" in repr(jax.tree.map(lambda _: None, MODEL))
    root = js.Root(jnp.asarray(2.0), np.int32(0))
    assert repr(root) == "Root(value=2, status=OK)"
    gradient = jax.grad(lambda x: -3 * x.value, allow_int=True)(root)
    assert repr(gradient) == "Root(value=-3, status=<float0>)"
    root.value.delete()
    assert repr(root) == "Root(value=<float64>, status=OK)"


def test_a_users_own_classes():
    class Layer(eqx.Module):
        weights: np.ndarray

    class Named(Model):
        def __repr__(self):
            return "mine"

    class Own(js.Method):
        parts: dict
        name: str = eqx.field(static=True)
        hidden: int = eqx.field(default=0, repr=False)

        def price(self, model, curve, swaptions): ...

    method = Own({"net": [Layer(np.eye(2))], "model": Named()}, "\x1b")
    expected = "Own(parts={'net':[Layer(weights=[[1,0],[0,1]])],'model':mine},name='\\x1b')"
    assert squeezed(method) == expected


def test_greeks_print_with_their_units(sample):
    greeks = js.SABRGreeks(*np.arange(66.0).reshape(11, 6))
    assert repr(greeks).startswith("SABRGreeks(6 options, value 15, sticky_delta 51,")
    table = Page(greeks._repr_html_()).table("The first 4 of 6 options")
    assert (table["theta", "unit"], table["theta", "option 1"]) == ("for a year", "49")
    assert "vega=<float64[6]>" in str(jax.eval_shape(lambda x: x, greeks))
    risk = risk_of(sample)
    risk = dataclasses.replace(risk, vega=None)
    assert "change in value for one calendar day" in str(risk)
    assert "vega" not in str(risk)


def test_a_calibration_prints_as_its_fit(sample):
    result = js.Calibration("g2", fit_to(sample), sample)
    assert (str(result), result._repr_html_()) == (str(result.fit), result.fit._repr_html_())


def test_a_users_heading_stays_text():
    table = js.Table({HOSTILE: [1.0]})
    assert "\x1b" not in str(table) + table._repr_html_()
    assert "script" not in dict(Page(table._repr_html_()).tags)
