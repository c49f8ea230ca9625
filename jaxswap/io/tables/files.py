"""Bytes in and out: limits, encodings and atomic writes."""

import codecs
import contextlib
import contextvars
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxswap.core.errors import InputError

LARGEST_FILE = 200 * 2**20

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ESCAPED = range(0xDC80, 0xDD00)
_STRAY_BYTES = {k: bytes([k - 0xDC00]).decode("cp1252", "replace") for k in _ESCAPED}


# The device and inode of each file that the current job has read.
_inputs = contextvars.ContextVar[set[tuple[int, int]]]("inputs")


@contextlib.contextmanager
def protecting_inputs() -> Iterator[None]:
    """Within this context, a file that has been read cannot be overwritten, even by a link."""
    token = _inputs.set(_inputs.get(set()))
    try:
        yield
    finally:
        _inputs.reset(token)


def as_path(source: Any) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a file's path, not {type(source).__name__}")
    if "\x00" in str(source):
        raise InputError(f"{str(source)!r} is not a file's path")
    return Path(os.path.expanduser(source))


def read_bytes(path: Path) -> bytes:
    limit = LARGEST_FILE
    try:
        with open(path, "rb") as file:
            large = (status := os.fstat(file.fileno())).st_size > limit
            _inputs.get(set()).add((status.st_dev, status.st_ino))
            data = b"" if large else file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if large or len(data) > limit:
        raise InputError(f"{path}: the file is over the limit of {limit // 2**20} MB")
    return data


def _encoding_of(data: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of UTF-16."""
    for mark, codec in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return codec
    head = data[:400]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _as_windows(data: bytes) -> str:
    """Decode invalid UTF-8 as Windows-1252: only the stray bytes, if most of it is valid."""
    text = data.decode("utf-8", "surrogateescape")
    strays = len(text) - len(data.decode("utf-8", "ignore"))
    valid = len(text) - len(text.encode("ascii", "ignore")) - strays
    return text.translate(_STRAY_BYTES) if valid >= strays else data.decode("cp1252", "replace")


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its encoding had to be assumed, as Windows-1252."""
    codec, assumed = _encoding_of(data) or encoding, False
    try:
        text = data.decode(codec or "utf-8")
    except LookupError:
        raise InputError(f"{name}: there is no encoding named {codec!r}") from None
    except ValueError:
        if codec not in (None, "utf-8-sig"):
            raise InputError(f"{name}: this is not text in {codec}; save it as UTF-8") from None
        text, assumed = _as_windows(data.removeprefix(codecs.BOM_UTF8)), True
    # Joined files carry marks inside them, and old Windows tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")
    if "\x00" in text:
        row = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(f"{name}, row {row}: this is not text, for it holds a NUL character")
    return text, assumed


def read_text(path: Path) -> str:
    text = decode(read_bytes(path), str(path))[0]
    if not text.strip():
        raise InputError(f"{path}: there is nothing in it")
    return text


def _check_replaceable(target: Path) -> None:
    status = target.stat()
    if not target.is_file():
        raise OSError("it is not a regular file")
    if (status.st_dev, status.st_ino) in _inputs.get(set()):
        raise OSError("it is an input of this run; name another file")
    # Renaming over a file needs no right to write to it.
    if not status.st_mode & 0o200 or not os.access(target, os.W_OK):
        raise OSError("it is read-only")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace the file whole, or leave it as it was."""
    target = Path(os.path.realpath(path))
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        if target.exists():
            _check_replaceable(target)
        with open(draft, "xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
