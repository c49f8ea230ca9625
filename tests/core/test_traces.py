"""Traced programs on disk. A new `Traces` on the same folder stands for a new process."""

import contextlib
import gzip
import json
import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxswap as js
from jaxswap.core import outlines
from jaxswap.core.arrays import warn
from jaxswap.core.programs import program, run_by
from jaxswap.core.traces import Traces

X = np.array([1.0, 2.0])


@contextlib.contextmanager
def kept_in(folder):
    run_by(Traces(folder, lambda once: {}, lambda: None))
    try:
        yield
    finally:
        run_by(None)


@pytest.fixture
def traced():
    return []


@pytest.fixture
def process(tmp_path, traced):
    def run(scale, curve, x=X, warns=False):

        @program("scale")
        def scaled(scale, curve, x):
            traced.append(scale)
            if warns:
                with warnings.catch_warnings(action="ignore"):
                    warn("take care", js.ApproximationWarning)
            if scale == "bad":
                raise js.InputError("scale is bad")
            return {"curve": curve, "rest": (None, (), [x * len(repr(scale))])}

        with kept_in(tmp_path):
            return scaled(scale, curve, x)

    return run


def test_a_later_process_gives_the_same_tree_for_new_numbers_without_tracing(process, traced):
    process(10, js.Curve.flat(0.03))
    curve = js.Curve.flat(0.05)
    result = process(10, curve, 3 * X)
    assert traced == [10]
    assert eqx.tree_equal(result, {"curve": curve, "rest": (None, (), [jnp.array(6 * X)])})


def test_whatever_a_program_could_tell_apart_is_traced_apart(process, traced):
    curve = js.Curve.from_discount_factors([1.0, 2.0], [0.99, 0.97])
    other = js.Curve.from_discount_factors([1.0, 2.0], [0.99, 0.97], interpolation="log-cubic")
    optimizers = [js.levenberg_marquardt(damping=level) for level in (0.1, 0.2)]
    calls = [(scale, curve, X) for scale in (1, 1.0, True, "1", (1,), None, *optimizers)]
    calls += [(1, other, X), (1, curve, X[:1]), (1, curve, X.astype(np.float32))]
    for call in calls * 2:
        process(*call)
    assert len(traced) == len(calls)
    with jax.default_matmul_precision("bfloat16"):
        process(*calls[0])
    assert len(traced) == len(calls) + 1


def test_a_changed_source_is_traced_again(process, traced, monkeypatch, tmp_path):
    source = tmp_path / "package" / "__init__.py"
    source.parent.mkdir()
    monkeypatch.setattr(js, "__file__", str(source))
    for text in ("a", "a", "b"):
        source.write_text(text)
        process(1, None)
    assert len(traced) == 2


@pytest.mark.parametrize("options", [{"scale": optax.adam(0.1)}, {"scale": 1, "warns": True}])
def test_foreign_code_and_programs_that_warn_run_but_are_not_kept(process, tmp_path, options):
    result = process(curve=None, **options)["rest"][2][0]
    assert result.tolist() == (X * len(repr(options["scale"]))).tolist()
    assert not list(tmp_path.iterdir())


def test_a_programs_own_error_is_raised(process):
    with pytest.raises(js.InputError, match="scale is bad"):
        process("bad", None)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[:-9],
        lambda data: data[:200] + bytes([data[200] ^ 1]) + data[201:],
        lambda data: gzip.compress(b"null\nnonsense"),
    ],
)
def test_a_damaged_file_costs_one_more_trace(process, traced, tmp_path, damage):
    process(1, None)
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    for _ in range(2):
        assert process(1, None)["rest"][2][0].tolist() == X.tolist()
    assert len(traced) == 2


@pytest.mark.parametrize(
    "text",
    [
        '["record", ["os", "stat_result"], []]',
        '["module", ["jaxswap.core.outlines", "structure"], ["dict", []]]',
        '["function", ["jaxswap.core.outlines", "structure"], 1, []]',
    ],
)
def test_a_file_builds_only_the_packages_own_records(text):
    with pytest.raises(TypeError, match="cannot be a program's result"):
        outlines.structure(json.loads(text))


def test_a_fit_from_disk_is_the_librarys(tmp_path):
    curve, grid = js.Curve.flat(0.03), js.swaptions([1.0, 5.0], 5, offset=0.0)

    def fit(vol):
        return js.calibrate(js.Bachelier(0.02), curve, js.Quotes(grid, vol))

    for vol in (0.01, 0.008):
        with kept_in(tmp_path):
            result = fit(vol)
        assert result.message == "converged"
        assert float(result.model.vol) == pytest.approx(vol, rel=1e-9)
        assert len(list(tmp_path.glob("jaxswap_fit_*"))) == 1
