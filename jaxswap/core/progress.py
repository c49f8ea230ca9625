"""Notes and progress, as records of the `jaxswap` logger. The command shows them."""

import contextlib
import logging
from collections.abc import Callable, Iterator

from jaxswap.core.text import printable

_LOGGER = logging.getLogger("jaxswap")
PROGRESS = logging.getLogger("jaxswap.progress")


def note(message: str) -> None:
    """Tell the user of something that was inferred, chosen or left out."""
    _LOGGER.warning("%s", printable(message))


@contextlib.contextmanager
def withheld_notes() -> Iterator[list[str]]:
    """Meanwhile notes are put in a list, and not shown. Work that is repeated repeats them."""
    notes = list[str]()

    def withhold(record: logging.LogRecord) -> bool:
        notes.append(record.getMessage())
        return False

    _LOGGER.filters.insert(0, withhold)
    try:
        yield notes
    finally:
        _LOGGER.removeFilter(withhold)


@contextlib.contextmanager
def progress(task: str, trades: int = 0) -> Iterator[Callable[[float], None]]:
    """Log a task at the level INFO. It yields a function to call with the trades just done.

    Each record has `task`, whether it has just `begun`, and the trades `done`: None at its end.
    """
    done = 0.0

    def report(state: str, count: int | None, begun: bool = False) -> None:
        PROGRESS.info("%s: %s", task, state, extra={"task": task, "done": count, "begun": begun})

    def advance(more: float) -> None:
        nonlocal done
        done += more
        report(f"{done:,.0f} of {trades:,} done", round(done))

    report("begun", 0, begun=True)
    try:
        yield advance
    finally:
        report("ended", None)
