"""A file's text, whatever its compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_PACKED: dict[bytes, Callable[[Any], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}
_CAPTURES = "d4c3b2a1", "a1b2c3d4", "4d3cb2a1", "a1b23c4d", "0a0d0d0a"
_NOT_TEXT = {
    tuple(map(bytes.fromhex, _CAPTURES)): "a packet capture: export it from Wireshark as CSV",
    (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"): "a workbook or an archive: save it as CSV, or unpack it",
}


class TraceError(ValueError):
    """A fault in a file, before the file's name is put to it."""

    def __init__(self, line: int | None, cause: str) -> None:
        super().__init__(f", line {line}: {cause}" if line else f": {cause}")


def _encoding(head: bytes) -> str:
    for starts, kind in _NOT_TEXT.items():
        if head.startswith(starts):
            raise TraceError(None, f"this is not text but {kind}")
    for marks, encoding in _MARKS.items():
        if head.startswith(marks):
            return encoding
    # With no mark, UTF-16 shows by the zero that pads each digit.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if 0 in head[:64]:
        raise TraceError(None, "this is binary data, not text: save it as CSV")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess can only misspell a name.
        return "cp1252"
    return "utf-8"


@contextmanager
def open_text(path: str | os.PathLike[str]) -> Iterator[Iterator[str]]:
    """The lines of a file. A `TraceError` raised meanwhile gains the file's name."""
    with ExitStack() as stack:
        stream = stack.enter_context(open(os.path.expanduser(path), "rb"))
        try:
            for magic, unpack in _PACKED.items():
                if stream.peek(8).startswith(magic):
                    stream = stack.enter_context(io.BufferedReader(unpack(stream)))
            encoding = _encoding(stream.peek(4096))
            # An undecodable byte becomes U+FFFD, which no number can hold.
            yield stack.enter_context(io.TextIOWrapper(stream, encoding, errors="replace"))
        except TraceError as error:
            raise ValueError(f"{os.fspath(path)}{error}") from None
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(
                f"{os.fspath(path)}: the file is cut short or damaged ({error}): copy it again"
            ) from None
