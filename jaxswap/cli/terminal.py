"""The command's surroundings: the compilation cache, progress, warnings and exit codes."""

import contextlib
import logging
import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

from jaxswap.cli import compiling
from jaxswap.display import printable
from jaxswap.errors import InputError


class FitError(Exception):
    """A fit did not converge."""


_transcripts: list[list[tuple[str, str]]] = []


def say(kind: str, message: Any) -> None:
    for line in str(message).split("\n"):
        print(f"{kind}: {printable(line)}", file=sys.stderr)
        for said in _transcripts:
            said.append((kind, line))


@contextlib.contextmanager
def transcript() -> Iterator[list[tuple[str, str]]]:
    """The kind and text of each line that is said meanwhile, on any thread."""
    _transcripts.append([])
    try:
        yield _transcripts[-1]
    finally:
        _transcripts.pop()


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say("note", record.getMessage())


@contextlib.contextmanager
def running(brief: bool = False) -> Iterator[None]:
    """Bad input exits with 2 and a failed fit with 1, each after a plain message."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logger, handler, said = logging.getLogger("jaxswap"), _Notes(), set[str]()

    def show_warning(message: Any, *_: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            say("warning", message)

    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("always", category=UserWarning)
            warnings.showwarning = show_warning  # type: ignore[assignment]
            with compiling.set_up(brief):
                yield
    except (InputError, FitError) as error:
        say("error", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        logger.removeHandler(handler)


@contextlib.contextmanager
def progress(task: str) -> Iterator[None]:
    """A spinner on a terminal, and a plain line anywhere else."""
    if not sys.stderr.isatty():
        print(f"{task}...", file=sys.stderr, flush=True)
        yield
        return
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner

    spinner, start = Spinner("dots"), time.monotonic()

    def frame() -> Spinner:
        elapsed = time.monotonic() - start
        spinner.update(text=f"{task}, {elapsed:.0f} s" + " (a first run compiles)" * (elapsed > 4))
        return spinner

    console = Console(stderr=True)
    with Live(console=console, get_renderable=frame, transient=True, redirect_stdout=False):
        yield
