"""Models as readable, versioned JSON."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from jaxswap.core.arrays import float_dtype, is_traced, numbers, require_choice
from jaxswap.core.errors import InputError, located
from jaxswap.io.tables import files
from jaxswap.io.tables.json_rows import parse_json
from jaxswap.numerics.piecewise import Piecewise
from jaxswap.pricing.registry import MODELS

_FORMAT, _VERSION = "jaxswap-model", 1


def _parts() -> dict[str, type]:
    """Parts of models. Each is saved as its fields, as a model is, with its name under "form"."""
    return {kind.__name__: kind for record in MODELS.values() for kind in record.parts}


def parameters_of(model: Any) -> dict[str, Any]:
    """A model's fields as plain lists and numbers."""

    def plain(value: Any) -> Any:
        if type(value) in _parts().values():
            return {"form": type(value).__name__, **parameters_of(value)}
        return parameters_of(value) if isinstance(value, Piecewise) else np.asarray(value).tolist()

    return {field.name: plain(getattr(model, field.name)) for field in dataclasses.fields(model)}


def _build(content: dict[str, Any]) -> Any:
    name, dtype, parameters = (content.get(key) for key in ("model", "dtype", "parameters"))
    if not isinstance(name, str) or name not in MODELS:
        raise InputError(
            f"model is {name!r:.60}; it must be one of {', '.join(MODELS)}, or one of your own "
            "that has been passed to js.register"
        )
    require_choice("dtype", dtype, ("float64", "float32"))
    return _construct(MODELS[str(name)].kind, parameters, dtype)


def _construct(kind: Any, content: Any, dtype: Any) -> Any:
    name = kind.__name__
    fields = [field.name for field in dataclasses.fields(kind)]
    if not isinstance(content, dict) or set(content) != set(fields):
        raise InputError(f"the parameters of a {name} must be {', '.join(fields)}")

    words = {field.name for field in dataclasses.fields(kind) if field.metadata.get("static")}

    def parameter(key: str, value: Any) -> Any:
        if key in words or (value is None and name not in MODELS):
            return tuple(value) if isinstance(value, list) else value
        if isinstance(value, dict) and "form" in value and name in MODELS and MODELS[name].parts:
            require_choice(f"the form of {key}", form := value["form"], list(_parts()))
            return _construct(
                _parts()[form], {k: v for k, v in value.items() if k != "form"}, dtype
            )
        if isinstance(value, dict) and set(value) == {"knots", "values"}:
            return Piecewise(*(numbers(key, value[part], dtype) for part in ("knots", "values")))
        return numbers(key, value, dtype)

    return kind(**{key: parameter(key, value) for key, value in content.items()})


def _require_restored(model: Any, content: dict[str, Any]) -> None:
    """A user's class may hold what JSON cannot, or change its arguments as it is built."""
    try:
        same = parameters_of(_build(json.loads(json.dumps(content)))) == content["parameters"]
    except TypeError:
        same = False
    if not same and not type(model).__module__.startswith("jaxswap."):
        raise InputError(
            "its fields must be numbers, arrays, Piecewise or static words, which its constructor "
            "takes by their names and keeps as they are"
        )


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
    record = MODELS.get(type(model).__name__)
    if record is None or record.kind is not type(model) or is_traced(model):
        raise TypeError(
            f"cannot save a {type(model).__name__}; pass one of {', '.join(sorted(MODELS))}, or "
            "pass its class to js.register first"
        )
    content = {
        "format": _FORMAT,
        "version": _VERSION,
        "model": type(model).__name__,
        "dtype": float_dtype(model).name,
        "parameters": parameters_of(model),
    }
    with located("this model could not be loaded again"):
        _require_restored(model, content)
    files.write_atomically(files.as_path(path), _lines(content) + "\n")


def load_model(path: str | Path) -> Any:
    """Read a model that `save_model` or `jaxswap calibrate --save` wrote."""
    file = files.as_path(path)
    text = files.read_text(file)
    with located(str(file)):
        content = parse_json(text)
        if not isinstance(content, dict) or content.get("format") != _FORMAT:
            raise InputError("this is not a saved jaxswap model")
        version = content.get("version")
        if type(version) is not int or version != _VERSION:
            advice = "; upgrade jaxswap" if type(version) is int and version > _VERSION else ""
            raise InputError(f"it has format version {version!r}, not {_VERSION}{advice}")
        return _build(content)
