"""Tables in text: CSV with a header, and any text whose columns --columns describes."""

import csv
import functools
import io
import re
import warnings
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lvpsim.errors import InputError
from lvpsim.files import PathLike
from lvpsim.trace import cells, headers, lines, rows
from lvpsim.trace.cells import parse_clean as _parse_clean
from lvpsim.trace.headers import Column, Table
from lvpsim.trace.lines import PADDING, Block
from lvpsim.trace.schema import Chunk
from lvpsim.trace.streams import LONGEST_LINE, TITLE_LINES

_SEPARATORS = ",;\t| "
_MIXED = ",;\t|:"  # in a line such as "0x401136: R 0x7ffc10,8", all of these separate
_BLOCK = 1 << 21
_SAMPLE_ROWS = 1000
_LIKE_A_NUMBER = re.compile(r"[-+]?(0x)?[0-9a-f]+(\.0)?", re.IGNORECASE)
_THREAD = re.compile(r"tid|(thread|cpu|core)[\W_]?(id)?")


class Header(NamedTuple):
    line: int
    separator: str
    cells: list[str]
    columns: list[Column]
    is_commented: bool

    @property
    def names_pc(self) -> bool:
        return any(column.field == "pc" for column in self.columns)


class _Layout(NamedTuple):
    table: Table
    skipped: int  # lines before the first row
    separator: str
    width: int  # the most cells in a row
    least: int
    header: list[str]  # which may come again, where files were joined end to end
    common: Sequence[str]  # the first rows' cells
    is_mixed: bool = False
    is_ragged: bool = False


def _plain(cell: str) -> str:
    return cell.strip().strip("#'\" ").lower()


def _split_line(line: str, separator: str) -> list[str]:
    try:
        return next(cells.split([line], separator), [])
    except csv.Error:
        return []


def _header_in(line: str, number: int) -> Header | None:
    for separator in _SEPARATORS:
        names = [_plain(cell) for cell in _split_line(line.removeprefix("#"), separator)]
        # With spaces a title could pass for a header, so there every word must be a name.
        if separator == " " and not all(map(headers.field_of, names)):
            continue
        if len(names) == 1 and (separator != "," or re.search(r"[;\t|]", line)):
            continue
        columns = headers.named(names)
        if headers.is_enough(columns):
            return Header(number, separator, names, columns, line.startswith("#"))
    return None


def find_header(path: PathLike, sample: Sequence[str]) -> Header | None:
    """The first line that names a PC too, or else the last before the numbers to name enough."""
    found = None
    for number, line in enumerate(sample[:TITLE_LINES], 1):
        try:
            header = _header_in(line, number)
        except ValueError as error:
            raise InputError(f"{path}: line {number}: {error}") from None
        if header and header.names_pc and not header.is_commented:
            return header
        if header:
            found = header
        elif _has_numbers(line, 1 if found else 2):
            break
    return found


def _has_numbers(line: str, least: int) -> bool:
    """Whether a line is a record: all numbers, but for a word such as R."""
    words = [word for word in re.findall(r'[^\s,;|"]+', line) if headers.kind_of(word) is None]
    return len(words) >= least and all(map(cells.NUMBER.fullmatch, words))


def missing_header(sample: Sequence[str]) -> str:
    for number, line in enumerate(sample[:TITLE_LINES], 1):
        if _has_numbers(line, 2):
            return f"line {number}: numbers come before any header such as pc,value or pc,address"
    return f"no header in the first {TITLE_LINES} lines names an address, or a pc and a value"


def _is_remark(row: Sequence[str], header: Sequence[str]) -> bool:
    """Whether a line is blank, a comment or the header again. A spreadsheet's error is none."""
    if not any(map(str.strip, row)):
        return True
    if header and _plain(row[0]) == header[0] and list(map(_plain, row)) == header:
        return True
    first = row[0].strip()
    if not first.startswith("#") or re.fullmatch(lines.ERROR_CELL, first):
        return False
    # A spreadsheet may also have #N/A in its own script, or ##### in a narrow cell.
    is_like_error = re.fullmatch(r"#[^\sa-z0-9]+", first) and not _LIKE_A_NUMBER.fullmatch(
        first[1:]
    )
    return not (is_like_error and any(_LIKE_A_NUMBER.fullmatch(cell.strip()) for cell in row))


def _first_rows(sample: Sequence[str], separator: str, header: Sequence[str]) -> list[list[str]]:
    found = []
    try:
        for row in cells.split(sample[:_SAMPLE_ROWS], separator):
            if not _is_remark(row, header):
                found.append(row)
    except csv.Error:
        pass  # the reader says where
    return found


def _settled(
    path: PathLike, columns: Sequence[Column], header: Sequence[str], first: list[list[str]]
) -> tuple[Table, list[str]]:
    try:
        table = headers.settled(columns, header, first)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    places = [column.place for column in table.columns if column.kinds]
    return table, list({_plain(row[i]) for row in first for i in places if i < len(row)})


def _headed_layout(path: PathLike, sample: Sequence[str]) -> _Layout:
    header = find_header(path, sample)
    if not header:
        raise InputError(f"{path}: {missing_header(sample)}; --columns describes a file with none")
    first = _first_rows(sample[header.line :], header.separator, header.cells)
    columns = [column for column in header.columns if not _is_other_data(column, header, first)]
    table, common = _settled(path, columns, header.cells, first)
    if "kind" not in table.contents.fields:  # a list of loaded words has no use for these
        columns = [column for column in columns if column.field not in ("size", "id")]
        table, common = _settled(path, columns, header.cells, first)
    table.notes.extend(_thread_notes(header, first))
    least = max(i for i, cell in enumerate(header.cells) if cell) + 1
    width = len(header.cells)
    return _Layout(table, header.line, header.separator, width, least, header.cells, common)


def _thread_notes(header: Header, first: list[list[str]]) -> Iterator[str]:
    for place, name in enumerate(header.cells):
        threads = (row[place].strip() for row in first if place < len(row))
        if _THREAD.fullmatch(name) and len(set(threads)) > 1:
            yield f"column {name!r} is ignored, so its threads are read as one"


def _is_other_data(column: Column, header: Header, first: list[list[str]]) -> bool:
    """Whether a column with a vague name, such as data, holds text or whole cache lines."""
    if header.cells[column.place] in ("pc", "value", "val", "address", "addr", "word"):
        return False
    if column.field not in ("pc", "value", "address", "size", "id"):
        return False
    own = [row[column.place].strip() for row in first if column.place < len(row)]
    fits = any(len(cell) <= 22 and _LIKE_A_NUMBER.fullmatch(cell) for cell in own)
    others = [other for other in header.columns if other != column]
    return bool(own) and not fits and headers.is_enough(others)


def _fits(row: Sequence[str], columns: Sequence[Column]) -> bool:
    """Whether a line could be a record."""
    if len(row) <= columns[-1].place:
        return False
    numbers = [row[c.place].strip() for c in columns if c.field in ("pc", "address", "value")]
    return any(numbers) and all(_LIKE_A_NUMBER.fullmatch(cell) for cell in numbers if cell)


def suits(header: Header, sample: Sequence[str]) -> bool:
    """Whether half of the first rows have numbers where a header says."""
    first = _first_rows(sample[header.line :][:TITLE_LINES], header.separator, header.cells)
    columns = [column for column in header.columns if not _is_other_data(column, header, first)]
    return 2 * sum(_fits(row, columns) for row in first) >= len(first)


def _unmixed(line: str) -> str:
    return re.sub(f"[{_MIXED}]", " ", line)


def _described_layout(path: PathLike, sample: Sequence[str], description: str) -> _Layout:
    columns = headers.described(description)
    some = sample[: 2 * TITLE_LINES]

    def fitting(separator: str) -> int:
        return sum(_fits(_split_line(line, separator), columns) for line in some)

    # A separator of its own keeps an empty cell's place, and so comes first.
    separator = max(_SEPARATORS[:-1], key=fitting)
    mixed = sum(_fits(_split_line(_unmixed(line), " "), columns) for line in some)
    is_mixed = 2 * fitting(separator) <= mixed or not any(separator in line for line in some)
    if is_mixed:
        sample, separator = [_unmixed(line) for line in sample[:_SAMPLE_ROWS]], " "
    skipped, header, notes = 0, list[str](), []
    for line in sample[:TITLE_LINES]:
        row = _split_line(line, separator)
        is_header = any(map(headers.field_of, row)) and not re.search(r"\b\d", line)
        if not _is_remark(row, []):
            if _fits(row, columns) or not (is_header or lines.is_title(line)):
                break
            if is_header:
                header = [_plain(cell) for cell in row]
            else:
                notes.append(lines.title_note(skipped + 1, line))
        skipped += 1
    first = _first_rows(sample[skipped:], separator, header)
    table, common = _settled(path, columns, [], first)
    table.notes.extend(notes)
    # Cells past the described ones are ignored, but two lines that have run together are not.
    widths = Counter(len(row) for row in first)
    usual = max(widths, key=widths.__getitem__, default=0)
    is_ragged = 10 * widths[usual] < 9 * len(first)
    width = max(description.count(",") + 1, 0 if is_ragged else usual)
    least = columns[-1].place + 1
    return _Layout(table, skipped, separator, width, least, header, common, is_mixed, is_ragged)


@functools.lru_cache(16)
def _layout_in(name: str, sample: tuple[str, ...], description: str | None) -> _Layout:
    if description is None:
        return _headed_layout(name, sample)
    return _described_layout(name, sample, description)


def _layout_of(path: PathLike, description: str | None) -> _Layout:
    first = lines.sample(path)[: TITLE_LINES + _SAMPLE_ROWS]
    return _layout_in(str(path), tuple(first), description)


def columns_of(path: PathLike, description: str | None = None) -> frozenset[str]:
    return _layout_of(path, description).table.contents.columns


def _parse_any(text: str, layout: _Layout, line: int, path: PathLike) -> np.ndarray:
    """Parse lines that may hold anything, and name any fault. `line` comes before them."""
    found = []
    reader = cells.split(io.StringIO(text), layout.separator)
    try:
        for row in reader:
            if _is_remark(row, layout.header):
                continue
            has_more = any(map(str.strip, row[layout.width :])) and not layout.is_ragged
            if len(row) < layout.least or has_more:
                raise ValueError(f"{len(row)} cells, where {layout.width} are expected")
            found.append(cells.parse_row(row, layout.table))
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: line {line + reader.line_num:,}: {error}") from None  # type: ignore[attr-defined]
    return np.array(found, np.uint64).reshape(-1, len(layout.table.columns)).T


def _outside_quotes(text: str, separator: str) -> int:
    """The end of the last line that ends outside quotes."""
    cut, spans = len(text), []
    if '"' in text:
        pattern = rf'(?:^|[\n{separator}]){" *" * (separator != " ")}("(?:[^"]|"")*+)("?)'
        spans = [cell.span(1) for cell in re.finditer(pattern, text) if "\n" in cell[1]]
    for start, stop in reversed(spans):
        if start < cut <= stop:
            cut = text.rfind("\n", 0, start) + 1
    return cut


def _body(path: PathLike, layout: _Layout) -> Iterator[Block]:
    """The lines after the header, with one separator."""
    blanks = (_MIXED if layout.is_mixed else "\t").encode()
    to_spaces = bytes.maketrans(blanks, b" " * len(blanks))
    for line, text in lines.blocks(path, _BLOCK):
        if line <= layout.skipped:
            *before, text = text.removesuffix(PADDING).split(b"\n", layout.skipped - line + 1)
            line, text = line + len(before), text + PADDING
        if layout.separator == " " and any(blank in text for blank in blanks):
            text = text.translate(to_spaces)
        yield Block(line, text)


def _numbers(path: PathLike, layout: _Layout) -> Iterator[np.ndarray]:
    """Each block's numbers, with a row for each column."""
    table = layout.table
    plan = cells.plan_of(
        table, layout.separator, layout.width, layout.least, layout.is_ragged, layout.common
    )
    rest = Block(0, b"")  # lines that end inside quotes
    for block in _body(path, layout):
        if rest.text:
            block, rest = Block(rest.line, rest.text + block.text), Block(0, b"")
        # A record has a character for each cell, and one more.
        out = np.empty((len(table.columns), len(block.text) // (layout.least + 1)), np.uint64)
        if (count := _parse_clean(block.data, plan, out)) > 0:
            yield out[:, :count]
            continue
        text = block.text.removesuffix(PADDING).decode()
        cut = _outside_quotes(text, layout.separator)
        yield _parse_any(text[:cut], layout, block.line - 1, path)
        rest = Block(block.line + text.count("\n", 0, cut), text[cut:].encode())
        if len(rest.text) > LONGEST_LINE:
            break
    if rest.text:
        raise InputError(f"{path}: line {rest.line:,}: a quote is never closed")


def read(
    path: PathLike, wanted: Collection[str], description: str | None = None
) -> Iterator[Chunk]:
    layout = _layout_of(path, description)
    for note in layout.table.notes:
        warnings.warn(f"{path}: {note}", stacklevel=1)
    blocks = (cells.rows_of(layout.table, numbers) for numbers in _numbers(path, layout))
    return rows.chunks_of(path, blocks, wanted)
