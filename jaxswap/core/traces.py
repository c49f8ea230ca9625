"""Traced programs on disk. JAX's own cache saves compiling, but only once a program is traced."""

import contextlib
import gzip
import hashlib
import importlib
import json
import re
import sys
import threading
import uuid
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxswap
from jaxswap.core.arrays import warning_count
from jaxswap.core.outlines import outline, outline_tree, structure

_LIBRARIES = ("equinox", "jax", "jaxlib", "jaxswap", "numpy")
_LOADERS = 2
# Threads that trace at once share Python's lock, and all end late. In turn, each compiles sooner.
_TRACING = threading.RLock()


def _surroundings() -> str:
    """A digest of the code that decides a program. Optax only lends the form of an optimiser."""
    versions = [importlib.import_module(name).__version__ for name in _LIBRARIES]
    digest = hashlib.sha256(repr([sys.version, versions, jax.default_backend()]).encode())
    for source in sorted(Path(jaxswap.__file__).parent.rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()


def _settings() -> dict[str, Any]:
    """Those that may change what a program does."""
    values = jax.config.values.items()
    return {key: value for key, value in values if "cache" not in key and "traceback" not in key}


def _kind(array: Any) -> Any:
    """What tells arrays of different types apart; for NumPy's, sooner than `jax.typeof`."""
    return (array.shape, array.dtype) if type(array) is np.ndarray else jax.typeof(array)


def _write(path: Path, data: bytes) -> None:
    draft = path.with_name(f"jaxswap_{uuid.uuid4().hex}.tmp")
    with contextlib.suppress(OSError):
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            draft.write_bytes(data)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


class _Program:
    """A function of arrays, from its file. Gzip's checksum finds any damage."""

    def __init__(self, name: str, data: bytes, options: Callable[[bool], dict[str, Any]]) -> None:
        head, _, body = gzip.decompress(data).partition(b"\n")
        once, results = json.loads(head)
        exported = jax.export.deserialize(bytearray(body))

        def call(*arrays: Any) -> Any:
            return exported.call(*arrays)

        # JAX names its entry after the function, and a damaged entry is removed by that name.
        call.__name__ = name
        shapes = [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in exported.in_avals]
        self._run = jax.jit(call, compiler_options=options(once)).lower(*shapes).compile()
        self._results = structure(results)

    def __call__(self, *arrays: Any) -> Any:
        return self._results.unflatten(self._run(*arrays))


class Traces:
    """Runs programs, and keeps each in any `folder` as StableHLO and an outline of its results.

    Whatever cannot be read is traced again, and whatever cannot be kept is left to `jax.jit`.
    `options` gives the compiler's, by whether a program runs just once in a job. `prune` is called
    once a program has been added.
    """

    def __init__(
        self,
        folder: Path | None,
        options: Callable[[bool], dict[str, Any]],
        prune: Callable[[], None],
    ) -> None:
        self._folder, self._options, self._prune = folder, options, prune
        self._surroundings = _surroundings()
        self._names: dict[Any, str] = {}
        self._programs: dict[str, _Program | None] = {}
        self._locks: dict[str, threading.Lock] = {}

    def _name(self, title: str, *facts: Any) -> str:
        text = json.dumps([self._surroundings, repr(_settings()), *facts])
        return f"jaxswap_{title.strip('_')}_{hashlib.sha256(text.encode()).hexdigest()[:32]}"

    def __call__(
        self, jitted: Any, once: bool, static: dict[str, Any], arguments: dict[str, Any]
    ) -> Any:
        function, (arrays, tree) = partial(jitted, **static), jax.tree.flatten(arguments)
        try:
            key = (jitted, repr(outline(static)), tree, *map(_kind, arrays), *_settings().values())
            if key not in self._names:
                kinds = list(map(jax.typeof, arrays))
                facts = (jitted.__module__, key[1], repr(kinds), outline_tree(arguments))
                self._names[key] = self._name(jitted.__name__, *facts)
        except TypeError:
            return function(**arguments)
        name = self._names[key]
        self._load(name)
        with self._locks[name]:
            if name not in self._programs:
                self._programs[name] = self._trace(name, once, function, arguments)
        run = self._programs[name]
        # What was compiled ahead of time refuses arrays that are on other devices.
        with contextlib.suppress(ValueError):
            if run is not None:
                return run(*arrays)
        return function(**arguments)

    def _load(self, name: str) -> None:
        with self._locks.setdefault(name, threading.Lock()), contextlib.suppress(Exception):
            if self._folder and name not in self._programs:
                path = self._folder / f"{name}.gz"
                self._programs[name] = _Program(name, path.read_bytes(), self._options)
                path.touch()

    def _trace(self, name: str, once: bool, function: Any, arguments: Any) -> _Program | None:
        try:
            warned, data = warning_count(), _traced(function, arguments, once)
            # Running what a later process will read gives both the same entry in JAX's cache.
            run = _Program(name, data, self._options)
        except Exception:
            # If the fault is the program's own, `jax.jit` raises it again.
            return None
        # A program that warns as it is traced is not kept, for it would not warn again.
        if self._folder and warning_count() == warned:
            _write(self._folder / f"{name}.gz", data)
        self._prune()
        return run

    @contextlib.contextmanager
    def preloading(self, job: str) -> Iterator[None]:
        """Load on other threads the programs that this job ran last time, while it reads files."""
        path, names = self._folder and self._folder / self._name("job", job), list[str]()
        with contextlib.suppress(OSError, ValueError):
            names = re.findall(r"\w+", path.read_text("ascii")) if path else []

        def load_all() -> None:
            for name in waiting:
                # One that the job has come to first is passed over.
                if name not in self._locks:
                    self._load(name)

        waiting = iter(names)
        for _ in range(_LOADERS):
            threading.Thread(target=load_all, daemon=True).start()
        yield
        if path:
            _write(path, "\n".join(self._names.values()).encode())


def _traced(function: Callable[..., Any], arguments: Any, once: bool) -> bytes:
    arrays, tree = jax.tree.flatten(arguments)
    heads = []

    def on_arrays(*leaves: Any) -> list[Any]:
        results = function(**jax.tree.unflatten(tree, leaves))
        heads.append(json.dumps([once, outline_tree(results)]).encode())
        return jax.tree.leaves(results)

    with _TRACING:
        body = jax.export.export(jax.jit(on_arrays))(*arrays).serialize()
    return gzip.compress(heads[0] + b"\n" + body, compresslevel=1)
