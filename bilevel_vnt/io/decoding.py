"""From a file to UTF-8: its size, its compression and its encoding."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bilevel_vnt.errors import InputError, near_miss
from bilevel_vnt.io import limits

_CHUNK = 2**22
_KEPT_UNSEEN = 2**28
_GZIP = b"\x1f\x8b"
# UTF-32 comes first, as one of its marks begins with one of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Western text has no long runs of accented letters, no unassigned bytes and no bits of UTF-8.
_NOT_WINDOWS_1252 = re.compile(
    rb"[\xc0-\xff]{4}|[\x80-\xff]{6}|[\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]|\xe2\x80"
)


def read_bytes(path: Path) -> bytes:
    """The content of a file or a pipe, unpacked if it is gzipped."""
    try:
        with path.open("rb") as file:
            if path.is_file():
                limits.require_within(path.stat().st_size, limits.BYTES, "bytes", path)
                data = file.read()
            else:
                data = b"".join(_chunks(file, "bytes", path))
    except OSError as error:
        raise unreadable(path, error) from error
    return _unpacked(data, path) if data.startswith(_GZIP) else data


def unreadable(path: Path, error: OSError) -> InputError:
    hint = ""
    if isinstance(error, FileNotFoundError):
        hint = near_miss(path.name, (sibling.name for sibling in path.parent.glob("*")))
    return InputError(f"cannot read {path}: {error.strerror}{hint}")


def _chunks(file: io.BufferedIOBase, what: str, path: Path) -> Iterator[bytes]:
    size = 0
    while chunk := file.read(_CHUNK):
        size += len(chunk)
        limits.require_within(size, limits.BYTES, what, path)
        yield chunk


def _unpacked(data: bytes, path: Path) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            kept = io.BytesIO()
            for chunk in _chunks(file, "bytes when unpacked", path):
                if kept.tell() < _KEPT_UNSEEN:
                    kept.write(chunk)
            # The rest takes up memory only once it is known to be within the limit.
            file.seek(kept.tell())
            kept.writelines(_chunks(file, "bytes when unpacked", path))
            return kept.getvalue()
    except EOFError as error:
        raise InputError(f"{path}: the gzipped file is cut off") from error
    except (OSError, zlib.error) as error:
        raise InputError(f"{path}: the gzipped file is damaged ({error})") from error


def as_utf8(data: bytes, path: Path) -> bytes:
    """Text in UTF-8, UTF-16, UTF-32 or Windows-1252, as UTF-8 without a byte-order mark."""
    declared = _declared_encoding(data)
    if declared is None and data.isascii():
        return data
    try:
        text = data.decode(declared or "utf-8")
    except UnicodeDecodeError as error:
        odd = None if declared else _NOT_WINDOWS_1252.search(data)
        if not (declared or odd):
            return data.decode("cp1252").encode()
        if error.end >= len(data) and "invalid" not in error.reason:
            raise InputError(f"{path}: the file is cut off within a character") from error
        line = data.count(b"\n", 0, error.start) + 1
        expected = declared.upper() if declared else "UTF-8 or Windows-1252"
        raise InputError(
            f"{path}, line {line}: this is not {expected} text; save the file as UTF-8"
        ) from error
    return text.lstrip("\ufeff").encode() if declared else data


def _declared_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    zeros = [byte == 0 for byte in data[:4]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else None


def occurrences(data: Any, characters: bytes) -> int:
    """In any buffer, and several times as fast as `bytes.count`. A slice fits the cache."""
    codes, step = np.frombuffer(data, np.uint8), 2**18
    return sum(
        int(np.count_nonzero(codes[start : start + step] == character))
        for start in range(0, len(codes), step)
        for character in characters
    )
