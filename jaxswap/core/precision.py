"""Float64 and full-precision products, unless the user has chosen otherwise.

They are set in JAX's configuration and not in the environment, so no child process inherits them.
Importing JAX takes a second, so if it is not there yet they are set when it is imported.
"""

import dis
import importlib.util
import itertools
import os
import sys
import traceback
from collections.abc import Callable
from functools import partial
from types import FrameType
from typing import Any

# GPUs and TPUs would multiply float32 matrices to only two or three digits.
_DEFAULTS = {"jax_enable_x64": True, "jax_default_matmul_precision": "highest"}


def _apply(config: Any, kept: str = "") -> None:
    for setting, value in _DEFAULTS.items():
        if setting != kept and setting.upper() not in os.environ and not config.values[setting]:
            config.update(setting, value)


def _has_chosen_float32(frame: FrameType) -> bool:
    """Whether this code is sure to have passed `("jax_enable_x64", False)` to a call already.

    JAX keeps no record of that, since False is also its default.
    """
    if "jax_enable_x64" not in frame.f_code.co_consts:
        return False
    skipped_to = 0
    for step, following in itertools.pairwise(dis.get_instructions(frame.f_code)):
        if step.offset > frame.f_lasti:
            break
        if step.opcode in dis.hasjrel:
            skipped_to = max(skipped_to, step.argval)
        elif (
            step.argval == "jax_enable_x64"
            and following.argval is False
            and step.offset >= skipped_to
        ):
            return True
    return False


class _OnImport:
    """Finds `jax` as the other finders do, and applies the defaults once it has loaded."""

    def __init__(self) -> None:
        self._searching = False

    def find_spec(self, name: str, *_: Any) -> Any:
        if name != "jax" or self._searching:
            return None
        self._searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is not None:
            spec.loader.exec_module = partial(self._load, spec.loader.exec_module)
        return spec

    def _load(self, execute: Callable[[Any], None], module: Any) -> None:
        execute(module)
        if module.__name__ == "jax":
            _apply(module.config)


def default_to_full_precision() -> None:
    if "jax" not in sys.modules:
        sys.meta_path.insert(0, _OnImport())
        return
    frames = (frame for frame, _ in traceback.walk_stack(None))
    _apply(sys.modules["jax"].config, "jax_enable_x64" * any(map(_has_chosen_float32, frames)))
