"""Reading text however it was saved, and writing files whole or not at all."""

import codecs
import io
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


# One stray byte in a UTF-8 file, or a whole file in the Windows code page, reads the same way.
def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("tomod-windows-1252", _as_windows_1252)


def encoding_of(start: bytes) -> str:
    """Name the encoding that a file's first bytes show; UTF-8 if they show none."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    for encoding, high in (("utf-16-le", start[1:200:2]), ("utf-16-be", start[:200:2])):
        if high.count(0) > 0.7 * len(high):
            return encoding
    return "utf-8"


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    try:
        size = path.stat().st_size
        if size <= limit_bytes:
            with path.open("rb") as file:
                data = file.read(size + 1 if path.is_file() else limit_bytes + 1)
            if not data:
                raise InputError(f"{path}: the file is empty")
            if len(data) <= limit_bytes:
                return data
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    raise _too_large(path, limit_bytes)


def read_text(path: Path, limit_bytes: int) -> str:
    """Return the text with "\\n" line ends. What is not Unicode is read as Windows-1252."""
    data = read_bytes(path, limit_bytes)
    text = data.decode(encoding_of(data), errors="tomod-windows-1252")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_lines(path: Path, limit_bytes: int, limit_line: int) -> Iterator[tuple[int, str]]:
    """Yield each line that is not blank, with its number from 1, decoded as by `read_text`."""
    try:
        if not path.is_file() and path.exists():
            raise InputError(f"{path}: not an ordinary file")
        size = path.stat().st_size
        if size > limit_bytes:
            raise _too_large(path, limit_bytes)
        if size == 0:
            raise InputError(f"{path}: the file is empty")
        with path.open("rb") as file:
            encoding = encoding_of(file.peek(200)[:200])
            text = io.TextIOWrapper(file, encoding, errors="tomod-windows-1252")
            for number, line in enumerate(iter(lambda: text.readline(limit_line + 1), ""), 1):
                if "\0" in line:
                    raise InputError(f"{path}: not a text file")
                if len(line) > limit_line:
                    raise InputError(
                        f"{path}, line {number}: longer than the limit of {limit_line:,} characters"
                    )
                if (line := line.strip("\n\x1a\ufeff")).strip():
                    yield number, line
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _too_large(path: Path, limit_bytes: int) -> InputError:
    limit = (
        f"{limit_bytes / 2**20:g} MiB" if limit_bytes < 2**30 else f"{limit_bytes / 2**30:g} GiB"
    )
    return InputError(f"{path}: larger than the limit of {limit} for its kind")


@contextmanager
def written_whole(path: Path) -> Iterator[Path]:
    """Give a temporary name beside `path`, which takes its place only if the block succeeds."""
    partial = path.with_name(f".{uuid.uuid4().hex[:12]}.partial{path.suffix}")
    try:
        if path.is_dir():
            raise InputError(f"cannot write {path}: it is a folder")
        try:
            partial.touch()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        yield partial
        partial.replace(path)
    finally:
        if os.path.lexists(partial):
            partial.unlink()
