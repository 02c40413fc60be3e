"""CSV traces: a header that names the columns, then a row for each loaded word."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from typing import BinaryIO, NamedTuple, TextIO

import numpy as np

from lvpsim.errors import InputError
from lvpsim.files import PathLike
from lvpsim.jit import kernel
from lvpsim.trace.schema import VALUES, Chunk, Readable
from lvpsim.trace.streams import LONGEST_LINE, TITLE_LINES, open_text

_NAMES = ("pc", "value", "address", "word")
_SPELLINGS = {name: name for name in _NAMES} | {"addr": "address", "val": "value"}
_SEPARATORS = ",;\t| "
_BLOCK = 1 << 21
_NUMBER = re.compile(r"([-+]?)(?:0[xX]([0-9a-fA-F]{1,99})|([0-9]{1,99})|([0-9]{1,15})\.0)")


class _Header(NamedTuple):
    line: int
    separator: str
    cells: list[str]
    places: dict[str, int]  # column name -> cell


def _rows(lines: Iterator[str] | list[str], separator: str) -> Iterator[list[str]]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _plain(cell: str) -> str:
    return cell.strip().strip("#\ufeff\u200b'\" ").lower()


def _read_header(text: TextIO, path: PathLike) -> _Header:
    for number in range(1, TITLE_LINES + 1):
        line = text.readline(LONGEST_LINE).removeprefix("#")
        for separator in _SEPARATORS:
            cells = [_plain(cell) for cell in next(_rows([line], separator), [])]
            names = [_SPELLINGS.get(cell) for cell in cells]
            # With spaces a title could pass for a header, so there every word must be a name.
            if separator == " " and not all(names):
                continue
            if "pc" in names and ("value" in names or "address" in names):
                if twice := [name for name in _NAMES if names.count(name) > 1]:
                    raise InputError(f"{path}: line {number}: two columns are named {twice[0]}")
                places = {f"load.{name}": i for i, name in enumerate(names) if name}
                return _Header(number, separator, cells, places)
        words = re.findall(r"[^\s,;|]+", line)
        if len(words) > 1 and all(map(_NUMBER.fullmatch, words)):
            raise InputError(
                f"{path}: line {number}: numbers come before any header; "
                "a CSV trace starts with a line such as pc,value or pc,value,address"
            )
    raise InputError(
        f"{path}: no header in the first {TITLE_LINES} lines names the columns pc and value"
    )


def columns_of(path: PathLike) -> frozenset[str]:
    with open_text(path) as text:
        return frozenset(_read_header(text, path).places) | {"load.word"}


@kernel
def _parse_clean(data: np.ndarray, separator: int, out: np.ndarray) -> bool:
    """Parse lines of nothing but numbers into `out`, a row a column. False on anything else."""
    at = np.uint64(0)
    for row in range(out.shape[1]):
        for cell in range(len(out)):
            number, digits = np.uint64(0), 0
            hexadecimal = data[at] == 48 and data[at + np.uint64(1)] | 32 == 120
            at += np.uint64(2 * hexadecimal)
            while True:
                byte = np.int64(data[at])
                at += np.uint64(1)
                numeral, letter = 48 <= byte <= 57, 97 <= byte | 32 <= 102
                if not (numeral | (letter & hexadecimal)):
                    break
                digit = np.uint64((byte & 15) + 9 * letter)
                number = number * np.uint64(16 if hexadecimal else 10) + digit
                digits += 1
            if byte != (separator if cell + 1 < len(out) else 10):
                return False
            if not 0 < digits <= (16 if hexadecimal else 19):
                return False
            out[cell, row] = number
    return True


def _number(cell: str, name: str) -> int:
    match = _NUMBER.fullmatch(cell.strip())
    if not match:
        if re.fullmatch(r"[-+]?[0-9.,]+([eE][-+]?[0-9]+)", cell.strip()):
            raise ValueError("was rounded, as spreadsheets do; export whole numbers or 0x hex")
        raise ValueError("is not a whole number in decimal or 0x hex")
    number = int(match[2], 16) if match[2] else int(match[3] or match[4])
    number = -number if match[1] == "-" else number
    if not (0 <= number < 256 if name == "load.word" else -(1 << 63) <= number < 1 << 64):
        raise ValueError("is out of range")
    return number % (1 << 64)


def _parse_any(block: str, header: _Header, line: int, path: PathLike) -> dict[str, np.ndarray]:
    """Parse lines that may hold quotes, spaces, signs or text, and name any fault."""
    columns: dict[str, list[int]] = {name: [] for name in header.places}
    named = max(i for i, cell in enumerate(header.cells) if cell) + 1
    rows = _rows(io.StringIO(block), header.separator)
    try:
        for cells in rows:
            if not any(map(str.strip, cells)) or cells[0].startswith("#"):
                continue
            if _plain(cells[0]) == header.cells[0] and list(map(_plain, cells)) == header.cells:
                continue  # files joined end to end
            if len(cells) < named or any(map(str.strip, cells[len(header.cells) :])):
                raise ValueError(f"{len(cells)} cells, where the header has {len(header.cells)}")
            for name, place in header.places.items():
                try:
                    columns[name].append(_number(cells[place], name))
                except ValueError as error:
                    raise ValueError(f"{name[5:]} {cells[place][:40]!r} {error}") from None
    except (ValueError, csv.Error) as error:
        raise InputError(f"{path}: line {line + rows.line_num:,}: {error}") from None  # type: ignore[attr-defined]
    return {name: np.array(numbers, np.uint64) for name, numbers in columns.items()}


def _whole_lines(text: str, separator: str) -> tuple[int, bool]:
    """The end of the last line that ends outside quotes, and whether a quote is left open."""
    cut, is_open, spans = text.rfind("\n") + 1, False, []
    if '"' in text:
        pattern = rf'(?:^|[\n{separator}]){" *" * (separator != " ")}("(?:[^"]|"")*+)("?)'
        for cell in re.finditer(pattern, text):
            is_open = not cell[2]
            if "\n" in cell[1]:
                spans.append(cell.span(1))
    for start, stop in reversed(spans):
        if start < cut <= stop:
            cut = text.rfind("\n", 0, start) + 1
    return cut, is_open


def _blocks(text: TextIO, header: _Header, path: PathLike) -> Iterator[tuple[int, str]]:
    """Whole lines, never cut inside quotes, and the number of the line before them."""
    line, rest = header.line, ""
    while True:
        fresh = text.read(_BLOCK)
        block = rest + fresh if fresh else rest.removesuffix("\x1a") + "\n"  # DOS's end mark
        cut, is_open = _whole_lines(block, header.separator)
        block, rest = block[:cut], block[cut:]
        if block.strip():
            yield line, block
        line += block.count("\n")
        if len(rest) > LONGEST_LINE or (rest and not fresh):
            cause = (
                "a quote is never closed" if is_open else f"over {LONGEST_LINE:,} characters long"
            )
            raise InputError(f"{path}: line {line + 1:,}: {cause}")
        if not fresh:
            return


def read(path: PathLike, wanted: Collection[str]) -> Iterator[Chunk]:
    with open_text(path) as text:
        header = _read_header(text, path)
        for line, block in _blocks(text, header, path):
            # A clean line has at least two characters a cell, which bounds the array.
            rows = min(block.count("\n"), len(block) // (2 * len(header.cells)))
            cells = np.empty((len(header.cells), rows), np.uint64)
            columns = {name: cells[place] for name, place in header.places.items()}
            data = np.frombuffer(block.encode(), np.uint8)
            clean = rows == block.count("\n") and _parse_clean(data, ord(header.separator), cells)
            if not clean or ("load.word" in columns and columns["load.word"].max() > 255):
                columns = _parse_any(block, header, line, path)
            yield Chunk.of_loads(columns, wanted)


@kernel
def _hex_rows(cells: np.ndarray) -> np.ndarray:
    out = np.empty(cells.size * 19, np.uint8)
    at = 0
    for row in range(cells.shape[1]):
        for cell in range(len(cells)):
            number, digits = cells[cell, row], 1
            while digits < 16 and number >> np.uint64(4 * digits):
                digits += 1
            out[at], out[at + 1] = 48, 120
            for i in range(digits):
                digit = np.int64(number >> np.uint64(4 * (digits - 1 - i))) & 15
                out[at + 2 + i] = digit + (48 if digit < 10 else 87)
            at += digits + 3
            out[at - 1] = 44 if cell + 1 < len(cells) else 10
    return out[:at]


def write(trace: Readable, file: BinaryIO) -> None:
    trace.require(VALUES, "a CSV trace")
    names = [name for name in _NAMES if f"load.{name}" in trace.columns]
    counts = trace.counts()
    if counts.values <= counts.loads:
        names.remove("word")
    file.write(",".join(names).encode() + b"\n")
    for chunk in trace.chunks([f"load.{name}" for name in names]):
        file.write(_hex_rows(np.array(list(chunk.columns.values()), np.uint64)).data)
