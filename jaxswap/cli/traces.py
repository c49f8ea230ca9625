"""Traced programs on disk. JAX's own cache saves compiling, but only once a program is traced."""

import contextlib
import functools
import gzip
import hashlib
import json
import sys
import threading
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

import jaxswap
from jaxswap.cli.outlines import outline, outline_tree, structure

_LIBRARIES = ("equinox", "jax", "jaxlib", "numpy", "optax")


def _surroundings() -> str:
    """A digest of all that decides a program, apart from its arguments."""
    versions = [__import__(name).__version__ for name in _LIBRARIES]
    settings = {k: v for k, v in jax.config.values.items() if "cache" not in k}
    digest = hashlib.sha256(repr([sys.version, versions, jax.default_backend(), settings]).encode())
    for source in sorted(Path(jaxswap.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _write(path: Path, data: bytes) -> None:
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    with contextlib.suppress(OSError):
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            draft.write_bytes(data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _loaded(path: Path, data: bytes) -> Callable[..., Any]:
    """A function of a program's arrays, from its file. Gzip's checksum finds any damage."""
    head, _, body = gzip.decompress(data).partition(b"\n")
    results = structure(json.loads(head))
    exported = jax.export.deserialize(bytearray(body))

    def call(*arrays: Any) -> Any:
        return exported.call(*arrays)

    # JAX names its entry after the function, and a damaged entry is removed by that name.
    call.__name__ = path.stem
    run = jax.jit(call)
    return lambda *arrays: results.unflatten(run(*arrays))


class Traces:
    """Runs programs, and keeps each in `folder` as StableHLO and an outline of its results.

    Whatever cannot be read is traced again, and whatever cannot be kept is left to `jax.jit`.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._surroundings = folder, _surroundings()
        self._programs: dict[str, Callable[..., Any] | None] = {}
        self._locks: dict[str, threading.Lock] = {}
        self._warned: set[int] = set()

    def note_warning(self) -> None:
        """A program that warns as it is traced is not kept, for it would not warn again."""
        self._warned.add(threading.get_ident())

    def __call__(self, jitted: Any, static: dict[str, Any], given: dict[str, Any]) -> Any:
        function = functools.partial(jitted, **static)
        arrays, tree = jax.tree.flatten(given)
        try:
            kinds = [repr(jax.typeof(array)) for array in arrays]
            facts = [jitted.__module__, outline(static), outline_tree(given), kinds]
        except TypeError:
            return function(**given)
        digest = hashlib.sha256(json.dumps([self._surroundings, facts]).encode()).hexdigest()
        key = f"{jitted.__name__}_{digest[:32]}"
        with self._locks.setdefault(key, threading.Lock()):
            if key not in self._programs:
                path = self._folder / f"{key}.gz"
                self._programs[key] = self._read(path) or self._trace(path, function, tree, arrays)
        run = self._programs[key]
        return function(**given) if run is None else run(*arrays)

    @staticmethod
    def _read(path: Path) -> Callable[..., Any] | None:
        try:
            return _loaded(path, path.read_bytes())
        except Exception:
            return None

    def _trace(
        self, path: Path, function: Callable[..., Any], tree: Any, arrays: list[Any]
    ) -> Callable[..., Any] | None:
        heads = []

        def flat(*leaves: Any) -> list[Any]:
            results = function(**tree.unflatten(leaves))
            heads.append(json.dumps(outline_tree(results)).encode())
            return jax.tree.leaves(results)

        self._warned.discard(threading.get_ident())
        try:
            body = jax.export.export(jax.jit(flat))(*arrays).serialize()
            data = gzip.compress(heads[0] + b"\n" + body, compresslevel=1)
            # Running what a later process will read gives both the same entry in JAX's cache.
            run = _loaded(path, data)
        except Exception:
            # If the fault is the program's own, `jax.jit` raises it again.
            return None
        if threading.get_ident() not in self._warned:
            _write(path, data)
        return run
