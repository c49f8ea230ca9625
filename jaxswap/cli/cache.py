"""The command's compilation cache. One that cannot be used costs time, and nothing else."""

import contextlib
import os
import re
from pathlib import Path

_COMPLAINT = re.compile(r"Error (reading|writing) persistent compilation cache(?:.*?'(\w+)')?")


def _folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxswap"


def turn_on() -> None:
    import jax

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
