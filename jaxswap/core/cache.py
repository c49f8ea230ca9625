"""Compiled programs on disk. A cache that cannot be used costs time, and nothing else."""

import contextlib
import functools
import os
import re
import stat
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from jaxswap.core.errors import InputError
from jaxswap.core.progress import note

_DEFAULT_SIZE = 2**30
_COMPLAINT = re.compile(r"Error (reading|writing) persistent compilation cache(?:.*?'(\w+)')?")


def enable_cache(folder: str | Path | None = None) -> Path | None:
    """Keep programs on disk, as the command does, so that later processes trace and compile none.

    It returns the folder, or None after a note on why there is none. That is `folder`, or else
    JAX's `JAX_COMPILATION_CACHE_DIR`, or else `jaxswap` under `XDG_CACHE_HOME` or `~/.cache`. It
    holds machine code, so it is not used if someone else can write to it. What was used longest
    ago is deleted past `JAX_COMPILATION_CACHE_MAX_SIZE` bytes, by default 1 GiB.
    """
    return _start(folder, brief=False)[0]


def job(name: str, brief: bool) -> contextlib.AbstractContextManager[None]:
    """The cache for a process that does one job, and then ends without waiting for its threads."""
    traces = _start(None, brief)[1]
    import jax

    # No one reads these programs, and where each operation came from is much of their text.
    jax.config.update("jax_traceback_in_locations_limit", 0)
    return traces.preloading(name) if traces else contextlib.nullcontext()


def _others_can_write(folder: Path) -> Path | None:
    """The folder, or one above it through which it could be replaced, if it is not ours alone."""
    if not hasattr(os, "geteuid"):
        return None
    for path in filter(Path.exists, (folder, folder / "traces")):
        if (status := path.stat()).st_uid != os.geteuid() or status.st_mode & 0o022:
            return path
    return next(filter(_is_shared, folder.parents), None)


def _is_shared(folder: Path) -> bool:
    """In a sticky folder, such as /tmp, nobody can rename what is another's."""
    import grp
    import pwd

    status, writers = folder.stat(), stat.S_IWOTH | stat.S_IWGRP
    # Many systems give each user a group of the same name, with nobody else in it.
    with contextlib.suppress(KeyError):
        group = grp.getgrgid(status.st_gid)
        if {group.gr_name, *group.gr_mem} == {pwd.getpwuid(os.geteuid()).pw_name}:
            writers = stat.S_IWOTH
    is_open = status.st_mode & writers and not status.st_mode & stat.S_ISVTX
    return bool(is_open) or status.st_uid not in (0, os.geteuid())


def _compiler_options(brief: bool, once: bool) -> dict[str, Any]:
    """On the CPU, a run spends far longer compiling than running.

    Level 1 and the older code generator halve that time. Level 0 halves it again, and runs three
    times slower, which suits a `brief` command, or a program that runs `once`. Code that is made in
    one piece loads sooner, and programs are compiled side by side as it is.
    """
    import jax

    from jaxswap.core.programs import compiler_options

    if not (options := compiler_options()):
        return {}
    older = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}
    level = {"xla_backend_optimization_level": int(not (brief or once))}
    return options | older | level | {"xla_cpu_parallel_codegen_split_count": 1}


@functools.cache
def _limit() -> int:
    """JAX's own limit needs a lock, and fails on an entry that was written with none. So this one
    takes its place."""
    import jax

    size = jax.config.values["jax_compilation_cache_max_size"]
    jax.config.update("jax_compilation_cache_max_size", -1)
    return _DEFAULT_SIZE if size < 0 else size


def _start(folder: str | Path | None, brief: bool) -> tuple[Path | None, Any]:
    try:
        import jax
    except ValueError as error:
        raise InputError(f"JAX cannot read one of its environment variables: {error}") from None
    from jax.experimental.compilation_cache import compilation_cache

    from jaxswap.core.programs import run_by
    from jaxswap.core.traces import Traces

    settings = jax.config.values
    chosen = str(folder or settings["jax_compilation_cache_dir"] or "")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "://" in chosen:
        return None, None
    path = None
    try:
        if settings["jax_enable_compilation_cache"] and _limit():
            home = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
            path = Path(chosen or f"{home}/jaxswap").expanduser().resolve()
            path.mkdir(mode=0o700, parents=True, exist_ok=True)
            if shared := _others_can_write(path):
                raise OSError(
                    f"others can write to {shared}; make it yours alone, as by chmod go-w"
                )
    except (OSError, RuntimeError) as error:
        note(f"programs are compiled anew, since they cannot be kept on disk: {error}")
        path = None
    jax.config.update("jax_compilation_cache_dir", path and str(path))
    compilation_cache.reset_cache()
    options = partial(_compiler_options, brief)
    run_by(traces := Traces(path and path / "traces", options, partial(_prune, path)))
    if path:
        _prune(path)
        warnings.showwarning = partial(_mend, path, warnings.showwarning)
    return path, traces


def _prune(folder: Path | None) -> None:
    """Delete the files that were used longest ago. A program's entry is as recent as its trace.

    A folder that is not named for the package may hold the entries of other programs, which stay.
    """
    if folder is None:
        return
    with contextlib.suppress(OSError):
        entries = folder.glob("*-cache" if folder.name == "jaxswap" else "jit_jaxswap_*-cache")
        files = {path: path.stat() for path in (*folder.glob("traces/jaxswap_*"), *entries)}
        used = {f"jit_{path.stem}": x.st_mtime for path, x in files.items() if path.suffix == ".gz"}
        total = 0
        for path in sorted(files, key=lambda x: -used.get(x.name.split("-")[0], files[x].st_mtime)):
            if (total := total + files[path].st_size) > _limit():
                path.unlink(missing_ok=True)


def is_cache_complaint(warning: Any) -> re.Match[str] | None:
    return _COMPLAINT.match(str(warning))


def _mend(
    folder: Path, show: Callable[..., None], warning: Any, *rest: Any, **options: Any
) -> None:
    """JAX never overwrites an entry, so those of a program that it could not read are removed."""
    if not (complaint := is_cache_complaint(warning)):
        show(warning, *rest, **options)
    elif complaint[1] == "reading" and complaint[2]:
        with contextlib.suppress(OSError):
            for entry in folder.glob(f"{complaint[2]}-*-cache"):
                entry.unlink()
