"""CSV and its relatives, read a few megabytes at a time."""

import csv
import io
import itertools
from collections.abc import Iterator
from functools import cache

import polars as pl

from premwatch.errors import InputError
from premwatch.feeds.files.tables.containers import Source
from premwatch.feeds.files.tables.grids import (
    EDGE_ROWS,
    HEADER_ROWS,
    LINE,
    MAX_COLUMNS,
    MAX_EMPTY_ROWS,
    Grid,
    IsHeader,
    NoHeaderError,
    find_header,
    join_pivot_header,
    likeliest_header,
    to_batch,
    too_empty,
)
from premwatch.text import STRAY_BYTES

# A whole chain fits in one chunk, and so pays only once for what each batch costs.
CHUNK_CHARS = 8_000_000
MAX_LINE_CHARS = 1_000_000
_DELIMITERS = ",;\t|"
_NO_CONTENT = _DELIMITERS + ' "\n'
# Short rows are padded to the header's width, at 16 bytes a cell.
_MAX_CHUNK_CELLS = 20_000_000
_SMALL_BYTES = 8_000_000


def delimited_grid(
    source: Source, encoding: str, head: str, is_header: IsHeader, headerless: bool
) -> Grid:
    lines = head.split("\n")[:HEADER_ROWS]
    split = {mark: [_split(line, mark) for line in lines] for mark in _DELIMITERS}
    if not (found := _headers(split, head, is_header)):
        joined = {mark: join_pivot_header(rows) for mark, rows in split.items()}
        split = joined if (found := _headers(joined, head, is_header)) else split
    if found:
        # A name may hold another mark, as ('Close', 'SPY') does, but then the rows do not match.
        widths = {m: [len(row) for row in split[m][at : at + 10]] for m, at in found.items()}
        mark = max(found, key=lambda m: (widths[m][0] in widths[m][1:], widths[m][0]))
        header, skip = split[mark][found[mark]], found[mark] + 1
        title = split[mark][: skip - 1]
    else:
        # A decimal comma can outnumber the separator, so any other mark on most lines wins.
        steady = (m for m in "\t;|" if 2 * sum(len(row) > 1 for row in split[m]) >= len(lines))
        mark = next(steady, ",")
        if mark == "|" and all(len(row) > 3 for row in split[","][:3]):
            mark = ","
        widest = likeliest_header(split[mark])
        if not headerless or not any(widest) or len(widest) > MAX_COLUMNS:
            raise NoHeaderError(source.name, widest)
        header, skip, title = [str(i + 1) for i in range(len(widest))], 0, []

    @cache
    def small() -> bytes | None:
        """A small file is unpacked once, for its footer and for every pass."""
        data = source.head(_SMALL_BYTES)
        return data if len(data) < _SMALL_BYTES else None

    grid = Grid(source.name, header, lambda: _batches(source, small(), encoding, grid, skip), title)
    grid.delimiter, grid.headless, grid.below = mark, not found, split[mark][skip : skip + 2]
    grid.tail = lambda: _tail(small(), encoding, mark)
    return grid


def _headers(split: dict[str, list[list[str]]], head: str, is_header: IsHeader) -> dict[str, int]:
    marks = (mark for mark in split if mark == _DELIMITERS[0] or mark in head)
    places = {mark: find_header(split[mark], is_header) for mark in marks}
    return {mark: place for mark, place in places.items() if place is not None}


def _tail(data: bytes | None, encoding: str, mark: str) -> list[list[str]]:
    if data is None:
        return []
    text = data.decode(encoding, STRAY_BYTES).rstrip(_NO_CONTENT.replace('"', "\r"))
    return [_split(line, mark) for line in text[-100_000:].splitlines()[-EDGE_ROWS:]]


def read_line(text: io.TextIOWrapper, name: str, limit: int = MAX_LINE_CHARS) -> str:
    line = text.readline(limit + 1)
    if len(line) > limit:
        raise _too_long(name, limit)
    return line


def _check_lines(chunk: str, name: str) -> None:
    start = 0
    while len(chunk) - start > MAX_LINE_CHARS:
        if not (start := chunk.rfind("\n", start, start + MAX_LINE_CHARS) + 1):
            raise _too_long(name, MAX_LINE_CHARS)


def _too_long(name: str, limit: int) -> InputError:
    return InputError(f"{name} has a line of over {limit:,} characters. Check that it is data.")


def _split(line: str, mark: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=mark, skipinitialspace=True), [])
    except csv.Error:
        return []


def _batches(
    source: Source, whole: bytes | None, encoding: str, grid: Grid, done: int
) -> Iterator[pl.DataFrame]:
    with source.open() if whole is None else io.BytesIO(whole) as stream:
        text = io.TextIOWrapper(stream, encoding, STRAY_BYTES)
        for _ in range(done):
            read_line(text, grid.name)
        empty = 0
        while chunk := text.read(CHUNK_CHARS) + read_line(text, grid.name):
            chunk = chunk.replace("\0", "")
            _check_lines(chunk, grid.name)
            lines = chunk.count("\n")
            # No row of data has fewer than four characters.
            content = len(chunk.encode(errors="replace").translate(None, _NO_CONTENT.encode()))
            empty += max(lines - content // 4, 0)
            if empty > 2 * MAX_EMPTY_ROWS:
                raise too_empty(grid.name, f"empty lines (over {2 * MAX_EMPTY_ROWS:,})")
            end = chunk.find("\n", len(chunk.rstrip(_NO_CONTENT.replace('"', "")))) + 1
            # Inside a quoted cell, empty lines are the cell's.
            filled = chunk[:end] if end and chunk.count('"') % 2 == 0 else chunk
            dropped = lines - filled.count("\n")
            if (lines - dropped) * len(grid.header) > _MAX_CHUNK_CELLS:
                raise too_empty(grid.name, "lines with far fewer cells than its header")
            parse = _quoted if '"' in filled else _plain
            batch, count = parse(filled, text, grid, done)
            done += count + dropped
            if not filled.endswith("\n"):
                last = [len(_split(s, grid.delimiter or ",")) for s in chunk.rsplit("\n", 2)[-2:]]
                grid.cut_line = done if last[-1] < last[0] else None
            if whole:
                source.fraction = stream.tell() / len(whole)
            yield batch


def _plain(chunk: str, _: io.TextIOWrapper, grid: Grid, done: int) -> tuple[pl.DataFrame, int]:
    assert grid.delimiter is not None
    width = len(grid.header)
    names = grid.delimiter.join(map(str, range(width + 1)))
    batch = pl.read_csv(
        f"{names}\n{chunk}".encode(errors="replace"),
        separator=grid.delimiter,
        quote_char=None,
        infer_schema=False,
        truncate_ragged_lines=True,
    )
    batch = batch.select((pl.int_range(pl.len()) + done + 1).alias(LINE), pl.all())
    spilled = batch.filter(pl.col(str(width)).str.strip_chars() != "")
    if len(spilled):
        raise _too_wide(grid, spilled[LINE][0])
    return batch.drop(str(width)), chunk.count("\n") + (not chunk.endswith("\n"))


def _quoted(chunk: str, text: io.TextIOWrapper, grid: Grid, done: int) -> tuple[pl.DataFrame, int]:
    """Polars refuses a space before a quote and a quote inside a word; people write both."""
    assert grid.delimiter is not None
    lines, width = io.StringIO(chunk).readlines(), len(grid.header)

    def rest_of_a_quoted_cell() -> Iterator[str]:
        while line := read_line(text, grid.name):
            yield line
        raise csv.Error

    feed = itertools.chain(lines, rest_of_a_quoted_cell())
    reader = csv.reader(feed, delimiter=grid.delimiter, skipinitialspace=True)
    numbers, rows = [], []
    while reader.line_num < len(lines):
        number = done + reader.line_num + 1
        try:
            row = next(reader)
        except csv.Error as error:
            raise InputError(
                f"{grid.name}, line {number}: a quotation mark opens and never closes, or a cell "
                "is far too long. Mend that line."
            ) from error
        if len(row) != width:
            if "".join(row[width:]).strip():
                raise _too_wide(grid, number)
            row = (row + [""] * width)[:width]
        numbers.append(number)
        rows.append(row)
    return to_batch(numbers, rows, width), reader.line_num


def _too_wide(grid: Grid, line: int) -> InputError:
    return InputError(
        f"{grid.name}, line {line}: there are more cells than the header's {len(grid.header)}. "
        f"Put quotation marks around a value that holds {grid.delimiter!r}."
    )
