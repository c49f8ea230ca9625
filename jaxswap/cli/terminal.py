"""The command's input and output: notes, progress, warnings, exit codes and printing."""

import contextlib
import logging
import re
import sys
import time
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NoReturn

from jaxswap.core import cache
from jaxswap.core.errors import FitError, InputError
from jaxswap.core.progress import PROGRESS
from jaxswap.core.text import printable

if TYPE_CHECKING:
    from jaxswap.present.table import View

_OPTION = re.compile(
    r"`(bermudans|best_fit|beta|by|confidence|fit_to|fixings|history|ignore_columns|keep_suspect"
    r"|mapping|max_trades|mean_reversion|model|sheet|shift|shocks|skip_bad|today_trades|yesterday)`"
)
# Away from a terminal, long work reports this often, in seconds.
_PROGRESS_INTERVAL = 5.0


class Incomplete(Exception):
    """The work is done, except for bad rows that were left out as asked."""


def as_flags(message: Any) -> str:
    """The message with each option, such as `fit_to`, spelled as its flag, --fit-to."""
    return _OPTION.sub(lambda option: "--" + option[1].replace("_", "-"), str(message))


def say(kind: str, message: Any) -> None:
    for line in as_flags(message).split("\n"):
        print(f"{kind}: {printable(line)}", file=sys.stderr)


def exit_on_write_error(error: OSError) -> NoReturn:
    """Report the error, if standard error still works, and exit with 2."""
    with contextlib.suppress(OSError):
        say("error", f"the output cannot be written: {error.strerror or error}")
    sys.exit(2)


def show(view: "View", title: str = "") -> None:
    from jaxswap.present.table import as_text

    colour = sys.stdout.isatty()
    text = "\n\n".join(x if isinstance(x, str) else as_text(x, colour) for x in view)
    if colour:
        from rich.console import Console
        from rich.text import Text

        heading = Text(f"\n{title}\n\n" * bool(title), "bold cyan")
        Console(soft_wrap=True).print(heading, Text.from_ansi(text), sep="")
    else:
        print(f"\n{title}\n\n" * bool(title) + text, flush=True)


class _Messages(logging.Handler):
    """Notes as lines. Progress is a spinner on a terminal, and plain lines anywhere else."""

    def __init__(self) -> None:
        super().__init__()
        self._tasks, self._since, self._live = list[str](), 0.0, contextlib.ExitStack()
        self._text = ""

    def emit(self, record: Any) -> None:
        if record.name != PROGRESS.name:
            say("note", record.getMessage())
        elif record.done is None:
            self._tasks.remove(record.task)
            if not self._tasks:
                self._live.close()
        elif record.begun:
            self._text, self._since = record.task, time.monotonic()
            if not sys.stderr.isatty():
                print(f"{record.task}...", file=sys.stderr, flush=True)
            elif not self._tasks:
                self._spin()
            self._tasks.append(record.task)
        else:
            self._text = record.getMessage()
            if not sys.stderr.isatty() and time.monotonic() > self._since + _PROGRESS_INTERVAL:
                self._since = time.monotonic()
                print(self._text, file=sys.stderr, flush=True)

    def _spin(self) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner

        spinner = Spinner("dots")

        def frame() -> Spinner:
            elapsed = time.monotonic() - self._since
            waiting = " (a first run compiles)" * (elapsed > 4 and self._text in self._tasks)
            spinner.update(text=f"{self._text}, {elapsed:.0f} s{waiting}")
            return spinner

        live = Live(
            console=Console(stderr=True),
            get_renderable=frame,
            transient=True,
            redirect_stdout=False,
        )
        self._live.enter_context(live)

    def close(self) -> None:
        self._live.close()
        super().close()


@contextlib.contextmanager
def running(*job: Any, brief: bool = False) -> Iterator[None]:
    """Bad input or a failed write exits with 2, a failed fit with 1, and `Incomplete` with 3.

    `job` identifies the run to the cache: runs that need different programs must differ in it.
    """
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    logger, handler, warned = logging.getLogger("jaxswap"), _Messages(), set[str]()

    def show_warning(message: Any, *_: Any) -> None:
        if str(message) not in warned:
            warned.add(str(message))
            say("warning", message)

    incomplete = None
    logger.addHandler(handler)
    PROGRESS.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(), contextlib.closing(handler):
            warnings.filterwarnings("always", category=UserWarning)
            warnings.showwarning = show_warning  # type: ignore[assignment]
            with cache.job(repr(job), brief):
                try:
                    yield
                except Incomplete as error:
                    incomplete = error
                sys.stdout.flush()
        if incomplete:
            say("warning", incomplete)
            sys.exit(3)
    except OSError as error:
        exit_on_write_error(error)
    except (InputError, FitError) as error:
        say("error", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        logger.removeHandler(handler)
        PROGRESS.setLevel(logging.NOTSET)
