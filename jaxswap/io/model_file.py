"""Models as readable, versioned JSON."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from jaxswap.errors import InputError, located
from jaxswap.io import files
from jaxswap.models.black_karasinski.fitted import BlackKarasinski
from jaxswap.models.black_karasinski.given import ExponentialVasicek
from jaxswap.models.cheyette import Cheyette
from jaxswap.models.cube import BachelierCube
from jaxswap.models.gaussian import Gaussian, HullWhite
from jaxswap.models.lmm.correlations import ExponentialCorrelation, SchoenmakersCoffey
from jaxswap.models.lmm.model import DisplacedLMM
from jaxswap.models.lmm.vols import AbcdVol, SeparableVol
from jaxswap.models.sabr import SABR, SABRCube
from jaxswap.models.vanilla import Bachelier, Black
from jaxswap.models.vasicek import Vasicek
from jaxswap.numerics.arrays import float_dtype, is_traced, numbers, require_choice
from jaxswap.numerics.piecewise import Piecewise

_FORMAT, _VERSION = "jaxswap-model", 1
# A model is saved as its fields, and rebuilt by passing them to its constructor.
_KINDS = (Bachelier, BachelierCube, Black, Cheyette, Gaussian, HullWhite, SABR, SABRCube, Vasicek)
_MODELS = {
    kind.__name__: kind for kind in (*_KINDS, BlackKarasinski, DisplacedLMM, ExponentialVasicek)
}
# Parts of a model, which are saved likewise, with their name under "form".
_PARTS = (AbcdVol, ExponentialCorrelation, SchoenmakersCoffey, SeparableVol)
_FORMS = {kind.__name__: kind for kind in _PARTS}


def parameters_of(model: Any) -> dict[str, Any]:
    """A model's fields as plain lists and numbers."""

    def plain(value: Any) -> Any:
        if isinstance(value, _PARTS):
            return {"form": type(value).__name__, **parameters_of(value)}
        return parameters_of(value) if isinstance(value, Piecewise) else np.asarray(value).tolist()

    return {field.name: plain(getattr(model, field.name)) for field in dataclasses.fields(model)}


def _build(content: dict[str, Any]) -> Any:
    name, dtype, given = (content.get(key) for key in ("model", "dtype", "parameters"))
    require_choice("model", name, list(_MODELS))
    require_choice("dtype", dtype, ("float64", "float32"))
    return _construct(_MODELS[str(name)], given, dtype)


def _construct(kind: Any, given: Any, dtype: Any) -> Any:
    name = kind.__name__
    fields = [field.name for field in dataclasses.fields(kind)]
    if not isinstance(given, dict) or set(given) != set(fields):
        raise InputError(f"the parameters of a {name} must be {', '.join(fields)}")

    words = {field.name for field in dataclasses.fields(kind) if field.metadata.get("static")}

    def parameter(key: str, value: Any) -> Any:
        if key in words or (value is None and kind in _PARTS):
            return value
        if isinstance(value, dict) and "form" in value and kind is DisplacedLMM:
            require_choice(f"the form of {key}", form := value["form"], list(_FORMS))
            return _construct(_FORMS[form], {k: v for k, v in value.items() if k != "form"}, dtype)
        if isinstance(value, dict) and set(value) == {"knots", "values"}:
            return Piecewise(*(numbers(key, value[part], dtype) for part in ("knots", "values")))
        return numbers(key, value, dtype)

    return kind(**{key: parameter(key, value) for key, value in given.items()})


def _lines(value: Any, indent: str = "") -> str:
    """JSON with each innermost list on one line."""
    inner = indent + "  "
    if isinstance(value, dict):
        items = [f"{inner}{json.dumps(key)}: {_lines(item, inner)}" for key, item in value.items()]
        return "{\n" + ",\n".join(items) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], list):
        return "[\n" + ",\n".join(inner + _lines(item, inner) for item in value) + f"\n{indent}]"
    return json.dumps(value)


def save_model(model: Any, path: str | Path) -> None:
    """Write `model` to a JSON file, from which `load_model` restores it bit for bit.

    The file is replaced whole or not at all. Its times are years from the date of the fit.
    """
    if _MODELS.get(type(model).__name__) is not type(model) or is_traced(model):
        raise TypeError(f"cannot save a {type(model).__name__}; pass one of {', '.join(_MODELS)}")
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        "model": type(model).__name__,
        "dtype": float_dtype(model).name,
        "parameters": parameters_of(model),
    }
    with located("this model could not be loaded again"):
        _build(content)
    files.write_atomically(files.as_path(path), _lines(content) + "\n")


def load_model(path: str | Path) -> Any:
    """Read a model that `save_model` or `jaxswap calibrate --save` wrote."""
    file = files.as_path(path)
    text = files.read_text(file)
    with located(str(file)):
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"this is not JSON: {error}") from None
        if not isinstance(content, dict) or content.get("format") != _FORMAT:
            raise InputError("this is not a saved jaxswap model")
        version = content.get("version")
        if type(version) is not int or version != _VERSION:
            advice = "; upgrade jaxswap" if type(version) is int and version > _VERSION else ""
            raise InputError(f"it has format version {version!r}, not {_VERSION}{advice}")
        return _build(content)
