"""The columns of a table, a block at a time, with every line accounted for."""

import csv
import re
from collections import deque
from collections.abc import Iterator
from functools import reduce

import numpy as np

from rarequeue import checks
from rarequeue.traces._fields import (
    PADDING,
    SPACES,
    Chunk,
    is_value,
    skipped,
    split,
    split_spaces,
    unescape,
)
from rarequeue.traces._layout import Layout
from rarequeue.traces._text import Block, Line, TraceError, lines_of

_TOTAL = re.compile(r"(?i)\W*+(?:(?:grand )?total|sum|summe|gesamt|mean|average)\W*+")
_LONGEST_FIELD = 40


def _regular(block: Block, layout: Layout) -> Chunk | None:
    """The block split by NumPy, if every line of it is a plain row of the usual width."""
    text, spaced = block[1], layout.separator == SPACES
    if ("#" in text and re.search(r"(?m)^[ \t]*#", text)) or (spaced and ":" in text[-200:]):
        return None
    lines, wanted = text.split("\n"), [*layout.parts, layout.beside]
    # A search for one character is much faster than one for two.
    if '"' in text and ('\\"' in text or lines[-1].count('"') % 2):
        return None
    columns = range(layout.width if layout.most < np.inf else layout.fewest)
    try:
        rows = np.loadtxt(
            lines,
            [(str(i), f"S{_LONGEST_FIELD}" if i in wanted else "U1") for i in columns],
            comments=None,
            delimiter=None if spaced else layout.separator,
            quotechar=None if spaced else '"',
            usecols=None if layout.most < np.inf else columns,
            ndmin=1,
        )
    except ValueError:
        return None
    fields = []
    for texts in (rows[str(i)] for i in wanted if i is not None):
        longest = np.strings.str_len(texts).max()
        texts = texts.astype(f"S{longest or 1}")
        if any(mark in text for mark in PADDING if mark != "\n"):
            texts = np.strings.strip(texts, PADDING.encode("latin-1"))
        if len(rows) < len(lines) or longest == _LONGEST_FIELD or (texts == b"").any():
            return None
        fields.append(texts)
    beside = None if layout.beside is None else fields.pop()
    joined = reduce(lambda left, right: left + b"," + right, fields)
    return Chunk(range(block[0], block[0] + len(lines)), joined, beside)


def _quoted(line: str, pending: deque[Line], later: Iterator[Block], layout: Layout) -> list[str]:
    """The row that this line opens, with any lines that a quoted field runs on to."""

    def feed() -> Iterator[str]:
        yield unescape(line) + "\n"
        while pending or (block := next(later, None)):
            if not pending and block:
                pending.extend(lines_of(block))
            fields = split(pending[0][1].replace('"', ""), layout.separator)
            if len(fields) >= layout.fewest and is_value(fields[layout.parts[0]]):
                break
            yield pending.popleft()[1] + "\n"
        raise csv.Error

    return next(csv.reader(feed(), delimiter=layout.separator, skipinitialspace=True))


def _check_width(number: int, row: list[str], layout: Layout) -> None:
    size = len(row)
    while size > layout.most and not row[size - 1].strip():
        size -= 1
    if not layout.fewest <= size <= layout.most:
        fields = [field.strip() for field in row]
        wanted = layout.fewest if size < layout.fewest else layout.most
        raise TraceError(
            number,
            f"{checks.show(fields)} has {size} field{'s' * (size != 1)}, "
            f"where other rows have {wanted}: mend the line, or put # before it if it is no row",
        )


def _irregular(block: Block, later: Iterator[Block], layout: Layout) -> Chunk:
    pending, numbers, rows = deque(lines_of(block)), [], []
    while pending:
        number, line = pending.popleft()
        if number < layout.first or skipped(line):
            continue
        if layout.separator == SPACES:
            row = split_spaces(line)
        elif '"' not in line:
            row = line.split(layout.separator)
        else:
            try:
                row = _quoted(line, pending, later, layout)
            except csv.Error:
                raise TraceError(
                    number, "a quote opens here and is not closed in its row: close or remove it"
                ) from None
        if not layout.fewest <= len(row) <= layout.most:
            _check_width(number, row, layout)
        numbers.append(number)
        rows.append(row)
    fields = ([row[i].strip(PADDING) for row in rows] for i in layout.parts)
    texts = list(map(",".join, zip(*fields, strict=True)))
    if numbers[:1] == [layout.first] and texts[0] == "*REF*":
        texts[0] = "0"  # Wireshark's mark on the packet from which it counts the time
    beside = None if layout.beside is None else [row[layout.beside].strip(PADDING) for row in rows]
    return Chunk(numbers, texts, beside)


def table_chunks(layout: Layout, blocks: Iterator[Block]) -> Iterator[Chunk]:
    number, last = 0, (0, "")
    for block in blocks:
        chunk = _regular(block, layout) if block[0] > layout.first else None
        if (chunk := chunk or _irregular(block, blocks, layout)).lines:
            yield chunk
            number, last = chunk.lines[-1], block
    if any(map(_TOTAL.fullmatch, split(dict(lines_of(last)).get(number, ""), layout.separator))):
        raise TraceError(number, "this last row is a total of the others: put # before it")
