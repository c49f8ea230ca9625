"""Where a command's result goes: to standard output in some form, and to a file."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from jaxswap.cli.terminal import Incomplete, as_flags, say, show
from jaxswap.core.text import counted
from jaxswap.io.tables.files import protecting_inputs
from jaxswap.present.document import Document, about_line, checked_target, write_document
from jaxswap.present.terminal import skipped_view
from jaxswap.products.trades import Skipped


@contextlib.contextmanager
def writing(out: Path | None) -> Iterator[None]:
    """Check `out` before the work, and refuse to overwrite any file that is read meanwhile."""
    if out is not None:
        checked_target(out)
    with protecting_inputs():
        yield


def causes_as_flags(skipped: Sequence[Skipped]) -> list[Skipped]:
    return [trade._replace(cause=as_flags(trade.cause)) for trade in skipped]


def emit(document: Document, form: str, out: Path | None) -> None:
    """Write `out`, then print. In that order, a closed pipe cannot lose the file."""
    document = document._replace(skipped=causes_as_flags(document.skipped))
    if out is not None:
        write_document(document, out)
        say("note", f"wrote {out}")
    if form != "table":
        print(document.to_csv() if form == "csv" else document.to_json(), end="")
        return
    show([about_line(document.about)])
    for title, view in document.sections().items():
        show(view, title)
    if document.skipped:
        show(skipped_view(document.skipped), "Left out, and not in any total")


def raise_if_skipped(skipped: Sequence[Skipped]) -> None:
    """Raise `Incomplete` if any trades were left out."""
    if skipped:
        raise Incomplete(f"{counted(len(skipped), 'bad trade')} left out")
