"""Saved models and result tables."""

import csv
import io
import json
import os

import chex
import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st

import jaxswap as js
from jaxswap.pricing.registry import MODELS
from tests.io.desk import MATRIX
from tests.io.test_trades import HEADER
from tests.support import DATA, close

# What each file in data/models/v1 holds. Those files never change.
VERSION_1 = {
    "Bachelier": js.Bachelier([0.009, 0.1 / 11]),
    "BachelierCube": js.BachelierCube(
        [1, 5], [10], [-0.01, 0], [[[0.008, 0.0081]], [[0.01, 0.0097]]]
    ),
    "Black": js.Black(0.2, shift=0.02),
    "Gaussian": js.Gaussian(
        [0.02, 0.4], js.Piecewise([1 / 3], [[0.012, 0.015], [0.011, 0.01]]), -0.8
    ),
    "HullWhite": js.HullWhite(-0.01, js.Piecewise([1.0, 5.0], [0.011, 0.1 / 9, 0.009])),
    "Cheyette": js.Cheyette(0.03, js.Piecewise([1.0], [0.011, 0.1 / 9]), -0.1),
    "StochasticCheyette": js.StochasticCheyette(
        0.03, js.Piecewise([1.0], [0.011, 0.1 / 9]), 0.05, 0.2, 2 / 3
    ),
    "BlackKarasinski": js.BlackKarasinski(0.1, js.Piecewise([1.0], [0.2, 1 / 6]), 0.02),
    "ExponentialVasicek": js.ExponentialVasicek(
        0.04, 0.1, js.Piecewise([2.0], [0.05, 0.1 / 3]), 0.15
    ),
    "DisplacedLMM": js.DisplacedLMM(
        [0, 0.5, 1, 2],
        js.SeparableVol(by_forward=[1, 0.9, 1 / 3], by_lag=js.Piecewise([1.0], [0.2, 0.15])),
        js.ExponentialCorrelation(0.1, 0.4),
        0.02,
        rank=2,
    ),
    "Vasicek": js.Vasicek(0.05, 0.2, 0.1 / 3, 0.02),
    "SABR": js.SABR([0.04, 0.1 / 3], 0.5, -0.3, 0.4, shift=0.02, formula="black"),
    "SABRCube": js.SABRCube(
        [1, 5], [10], [[0.008], [0.1 / 11]], beta=0, rho=0.2, nu=0.3, smile_expiries=[5]
    ),
}


def assert_identical(model, expected):
    assert jax.tree.structure(model) == jax.tree.structure(expected)
    chex.assert_trees_all_equal(model, expected, strict=True)


@pytest.mark.parametrize("name", MODELS)
def test_version_1_files_open(name):
    assert_identical(js.load_model(DATA / "models" / "v1" / f"{name}.json"), VERSION_1[name])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", VERSION_1)
def test_each_model_round_trips(tmp_path, name, dtype):
    model = jax.tree.map(lambda leaf: leaf.astype(dtype), VERSION_1[name])
    js.save_model(model, tmp_path / "model.json")
    assert_identical(js.load_model(tmp_path / "model.json"), model)


@given(st.floats(-5, 5), st.floats(0, 0.25))
def test_parameters_round_trip_bit_for_bit(tmp_path, reversion, vol):
    js.save_model(js.HullWhite(reversion, vol), tmp_path / "model.json")
    model = js.load_model(tmp_path / "model.json")
    assert (
        np.array([model.mean_reversion, model.vol]).tobytes()
        == np.array([reversion, vol]).tobytes()
    )


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    js.save_model(VERSION_1["Black"], path := tmp_path / "model.json")
    broken = jax.tree.map(lambda leaf: leaf * np.nan, VERSION_1["HullWhite"])
    with pytest.raises(js.InputError, match="could not be loaded again"):
        js.save_model(broken, path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(js.InputError, match="cannot be written: No space"):
        js.save_model(VERSION_1["HullWhite"], path)
    assert list(tmp_path.iterdir()) == [path]
    assert_identical(js.load_model(path), VERSION_1["Black"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "upgrade jaxswap"),
        ({"format": "other"}, "not a saved jaxswap model"),
        ({"model": "os.system"}, "must be one of Bachelier"),
        ({"parameters": {"vol": 0.2}}, "must be vol, shift"),
        ({"parameters": {"vol": -0.2, "shift": 0}}, "vol is -0.2"),
    ],
)
def test_a_bad_model_file(desk, change, message):
    content = json.loads((DATA / "models" / "v1" / "Black.json").read_text())
    with pytest.raises(js.InputError, match=f"file1.json: .*{message}"):
        js.load_model(desk.save(json.dumps(content | change), ".json"))


def test_frames_are_labelled(desk):
    market = desk.load(desk.table(MATRIX))
    close(js.curve_table(market).to_frame().loc["10Y", "zero_rate"], 0.027, rtol=1e-15)
    fit = js.calibrate(js.Bachelier(0.01), market.curve, market.quotes)
    row = js.fit_table(fit, market).to_frame().loc["1Y", "5Y", 0]
    close([row.market_bp, row.model_bp], [90.25, 1e4 * np.mean(market.quotes.values)], rtol=1e-8)


def test_ids_stay_text_in_csv(desk):
    ids = ["=1+1", "@x", "-2", "a\x1b[2Jb", "x,y", "007"]
    rows = "".join(f'"{name}",european,payer,short,1Y,5Y,3%,1m,physical\n' for name in ids)
    market = desk.load()
    trades = js.load_trades(desk.save(HEADER + rows), market)
    table = js.price_table(js.Bachelier(0.01), market, trades)
    assert table.to_frame().index.tolist() == ids
    written = list(csv.DictReader(io.StringIO(table.to_csv())))
    assert [row["id"] for row in written] == ["'=1+1", "'@x", "'-2", "a\\x1b[2Jb", "x,y", "007"]
    assert [float(row["npv"]) for row in written] == table.columns["npv"]
