"""How the command compiles. A cache that cannot be used costs time, and nothing else."""

import contextlib
import importlib.util
import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

_COMPLAINT = re.compile(r"Error (reading|writing) persistent compilation cache(?:.*?'(\w+)')?")


def _folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxswap"


def _flags(brief: bool) -> str:
    """On the CPU, a command spends far longer compiling than running.

    Level 1 and the older code generator halve that time, and run no slower. Level 0 halves it
    again, and runs three times slower.
    """
    import jax

    older = " --xla_cpu_use_fusion_emitters=false" * (jax.__version_info__ < (0, 11))
    return f"--xla_backend_optimization_level={0 if brief else 1}{older}"


def _cache() -> Path | None:
    """Turn on JAX's cache, and return its folder if that is on this machine."""
    import jax

    if not (chosen := jax.config.values["jax_compilation_cache_dir"]):
        try:
            _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return None
        jax.config.update("jax_compilation_cache_dir", chosen := str(_folder()))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    usable = jax.config.values["jax_enable_compilation_cache"] and "://" not in chosen
    return Path(chosen) if usable else None


@contextlib.contextmanager
def set_up(brief: bool) -> Iterator[None]:
    """Choose XLA's flags and a cache, unless the user has. A `brief` command has little to run."""
    from jaxswap.cli.traces import Traces
    from jaxswap.numerics.programs import run_by

    if not any(map(importlib.util.find_spec, ("jax_plugins", "libtpu"))):
        os.environ.setdefault("XLA_FLAGS", _flags(brief))
    if (folder := _cache()) is None:
        yield
        return
    traces, show = Traces(folder / "traces"), warnings.showwarning

    def show_warning(message: Any, *rest: Any, **options: Any) -> None:
        if not _mends(str(message)):
            traces.note_warning()
            show(message, *rest, **options)

    with warnings.catch_warnings(), run_by(traces):
        warnings.showwarning = show_warning
        yield


def _mends(warning: str) -> bool:
    """Whether this is JAX's complaint about the cache.

    JAX never overwrites an entry, so those of a program that it could not read are removed, unless
    the user chose the folder.
    """
    complaint = _COMPLAINT.match(warning)
    if complaint and complaint[1] == "reading" and complaint[2]:
        import jax

        with contextlib.suppress(OSError, RuntimeError):
            if jax.config.values["jax_compilation_cache_dir"] == str(_folder()):
                for entry in _folder().glob(f"{complaint[2]}-*-cache"):
                    entry.unlink()
    return complaint is not None
