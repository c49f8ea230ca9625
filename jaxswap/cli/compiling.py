"""How the command compiles. A cache that cannot be used costs time, and nothing else."""

import contextlib
import importlib.util
import os
import re
from pathlib import Path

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


def set_up(brief: bool) -> None:
    """Choose XLA's flags and a cache, unless the user has. A `brief` command has little to run."""
    import jax

    if not any(map(importlib.util.find_spec, ("jax_plugins", "libtpu"))):
        os.environ.setdefault("XLA_FLAGS", _flags(brief))
    if not jax.config.values["jax_compilation_cache_dir"]:
        try:
            _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        jax.config.update("jax_compilation_cache_dir", str(_folder()))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def handles(warning: str) -> bool:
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
