"""Bytes in and out: limits, encodings and atomic writes."""

import codecs
import contextlib
import os
import re
import shutil
import uuid
from pathlib import Path
from typing import Any

from jaxswap.errors import InputError

LARGEST_FILE = 200 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that it cannot drive a terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def as_path(source: Any) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"expected a file's path, not {type(source).__name__}")
    return Path(os.path.expanduser(source))


def read_bytes(path: Path, limit: int = LARGEST_FILE) -> bytes:
    try:
        with open(path, "rb") as file:
            large = os.fstat(file.fileno()).st_size > limit
            data = b"" if large else file.read(limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    if large or len(data) > limit:
        raise InputError(f"{path}: the file is over the limit of {limit // 2**20} MB")
    return data


def decode(data: bytes, name: str, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its encoding had to be assumed, as Windows-1252."""
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    head = data[:400]
    if marked is None and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    for codec in [marked or encoding] if marked or encoding else ["utf-8", "cp1252"]:
        try:
            text = data.decode(str(codec))
        except LookupError:
            raise InputError(f"{name}: there is no encoding named {codec!r}") from None
        except ValueError:
            continue
        # Joined files carry marks inside them, and old Windows tools end a file with Ctrl-Z.
        text = text.replace("\ufeff", "").rstrip("\x1a\x00")
        if "\x00" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n"), codec == "cp1252" != encoding
    raise InputError(f"{name}: this is not text in a known encoding; save it as UTF-8")


def write_atomically(path: Path, text: str) -> None:
    """Replace the file whole, or leave it as it was."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp") if target.name else target
    try:
        if target.exists() and not target.is_file():
            raise OSError("it is not a regular file")
        with open(draft, "x", encoding="utf-8", newline="") as file:
            file.write(text)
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
