"""Splitting lines into cells. Python looks only at each distinct word of a block."""

import re
import unicodedata
from functools import cache
from typing import NamedTuple

import numpy as np

from lvpsim.jit import Int, hook, lean_kernel
from lvpsim.mining.text import Block, fault
from lvpsim.mining.words import SPARE, Words, new_words, place_of, spelled
from lvpsim.trace.scanning import HASH, QUOTE, SPACE, ZERO, byte, decimal_at

EMPTY = ~0  # the value of an empty cell
_ORDINARY, _BLANK, _SEPARATOR, _LINE_END = range(4)  # a byte's class
_PERCENT, _AT = b"%@"
_DIGITS = 18  # the most that surely fit
_BLANKS = " \t\x0b\x0c\x1a"


class Dialect(NamedTuple):
    """How a line is split. If a blank is among the separators, a run of them counts as one."""

    separators: str
    quoted: bool = True  # whether quotes hold a cell together; if not, they count as blanks
    tags: bool = False  # whether items start with #, % or @, as comments do

    @property
    def is_blank(self) -> bool:
        return " " in self.separators

    def is_comment(self, line: str) -> bool:
        """Of a line without its leading blanks."""
        if not line.startswith(("#", "%", "@")):
            return False
        if self.is_blank or line[1:2] in ("", " ", line[0]):
            return True
        return not (self.tags or any(separator in line for separator in self.separators))

    def split(self, line: str) -> list[str]:
        """The cells of one line, to tell the format by. Nothing is refused here."""
        if self.separators == " " and '"' not in line:
            return line.split()
        if self.is_blank and not self.quoted:
            return re.findall(rf'[^\s"{self.separators}]+', line)
        if self.is_blank:
            return [unquoted(cell) for cell in re.findall(r'"(?:[^"]|"")*"|\S+', line)]
        if not self.quoted:
            return [cell.strip(' \t"') for cell in re.split(f"[{self.separators}]", line)]
        if len(self.separators) == 1 and '"' not in line:
            return list(map(str.strip, line.split(self.separators)))
        cell = rf'[{self.separators}]( *"(?:[^"]|"")*" *|[^{self.separators}]*)'
        return [unquoted(text.strip()) for text in re.findall(cell, self.separators[0] + line)]


def normalized(text: str) -> str:
    """One spelling for what looks the same: composed accents, and ordinary blanks."""
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")


def unquoted(cell: str) -> str:
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        cell = cell[1:-1].replace('""', '"')
    return cell.strip()


class Cells(NamedTuple):
    """A block's rows, without its comments, its blank lines and the empty cells that end a row."""

    values: np.ndarray  # int64: a plain decimal number, or ~ a place in `words`
    rows: np.ndarray  # where each starts in `values`, then the end
    widths: np.ndarray  # each row's cells, with the empty ones
    lines: np.ndarray  # each row's line number
    words: list[str]

    def row_of(self, cell: int) -> int:
        return int(np.searchsorted(self.rows, cell, "right")) - 1

    def text(self, value: int) -> str:
        return self.words[~value] if value < 0 else str(value)


@cache
def _classes(dialect: Dialect) -> np.ndarray:
    classes = np.full(256, _ORDINARY, np.uint8)
    classes[list(_BLANKS.encode())] = _BLANK
    if not dialect.quoted:
        classes[QUOTE] = _BLANK
    classes[list(dialect.separators.encode())] = _BLANK if dialect.is_blank else _SEPARATOR
    classes[ord("\n")] = _LINE_END
    return classes


@hook
def _number(text: np.ndarray, start: int, stop: int) -> Int:
    """-1 unless the cell is a number that prints as the same text."""
    if stop - start > _DIGITS or (byte(text, start) == ZERO and stop - start > 1):
        return -1
    number, end = decimal_at(text, start)
    return np.int64(number) if end == stop else -1


@hook
def _after_blanks(text: np.ndarray, classes: np.ndarray, at: int) -> Int:
    while classes[byte(text, at)] == _BLANK:
        at += 1
    return at


@hook
def _after_comment(text: np.ndarray, classes: np.ndarray, at: int, blank: bool, tags: bool) -> Int:
    """The line's end if it is a comment, as Dialect.is_comment tells; otherwise `at`."""
    mark = byte(text, at)
    if mark != HASH and mark != _PERCENT and mark != _AT:
        return at
    end = at
    has_cells = tags
    while classes[byte(text, end)] != _LINE_END:
        has_cells |= classes[byte(text, end)] == _SEPARATOR
        end += 1
    second = byte(text, at + 1)
    is_plain = blank or end == at + 1 or second in (mark, SPACE)
    return end if is_plain or not has_cells else at


@hook
def _quoted_cell(text: np.ndarray, classes: np.ndarray, at: int) -> tuple[Int, Int, Int]:
    """Its text's start and stop, and the place after it, which is -1 if it does not end.

    The quotes are left on a cell that has doubled ones inside.
    """
    start = at
    trim = 1
    at += 1
    while byte(text, at) != QUOTE or byte(text, at + 1) == QUOTE:
        if classes[byte(text, at)] == _LINE_END:
            return start, at, -1
        if byte(text, at) == QUOTE:
            trim = 0
            at += 1
        at += 1
    return start + trim, at + 1 - trim, at + 1


@hook
def _bare_cell(text: np.ndarray, classes: np.ndarray, at: int, blank: bool) -> tuple[Int, Int, Int]:
    start = at
    ending = _BLANK if blank else _SEPARATOR
    while classes[byte(text, at)] < ending:
        at += 1
    stop = at
    while stop > start and classes[byte(text, stop - 1)] == _BLANK:
        stop -= 1
    return start, stop, at


@lean_kernel
def _split(
    text: np.ndarray,
    classes: np.ndarray,
    blank: bool,
    tags: bool,
    words: Words,
    values: np.ndarray,
    rows: np.ndarray,
    widths: np.ndarray,
    lines: np.ndarray,
) -> tuple[Int, Int]:
    """The number of rows, and the index of the first line with a stray quote, or -1."""
    at = n_rows = n_values = line = 0
    while at < len(text) - len(SPARE):
        at = _after_comment(text, classes, _after_blanks(text, classes, at), blank, tags)
        first = filled = n_values
        more = classes[byte(text, at)] != _LINE_END
        while more:
            if byte(text, at) == QUOTE:
                start, stop, at = _quoted_cell(text, classes, at)
                if at < 0:
                    return n_rows, line
            else:
                start, stop, at = _bare_cell(text, classes, at, blank)
            after = at if blank else _after_blanks(text, classes, at)
            ending = classes[byte(text, after)]
            if ending == _ORDINARY:
                return n_rows, line
            value = EMPTY
            if stop > start:
                value = _number(text, start, stop)
                if value < 0:
                    value = ~place_of(text, start, stop, words)
                filled = n_values + 1
            values[np.uint64(n_values)] = value
            n_values += 1
            at = _after_blanks(text, classes, after + (ending == _SEPARATOR))
            more = ending == _SEPARATOR or classes[byte(text, at)] != _LINE_END
        if n_values > first:
            widths[n_rows] = n_values - first
            lines[n_rows] = line
            n_rows += 1
            n_values = filled
            rows[n_rows] = n_values
        at += 1
        line += 1
    return n_rows, -1


def split(name: str, block: Block, dialect: Dialect) -> Cells:
    data = block.data
    if dialect.is_blank and not data.isascii():
        data = data.replace("\xa0".encode(), b" ")
    words = new_words(len(data))
    values, rows, widths, lines = (np.empty(len(data) + 1, np.int64) for _ in range(4))
    rows[0] = 0
    text = np.frombuffer(data + SPARE, np.uint8)
    options = _classes(dialect), dialect.is_blank, dialect.tags
    n_rows, stray = _split(text, *options, words, values, rows, widths, lines)
    if stray >= 0:
        cause = 'a cell that starts with a quote must end with one; a quote inside it is written ""'
        raise fault(name, block.first + stray, cause)
    texts = spelled(words, data)
    return Cells(
        values=values[: rows[n_rows]],
        rows=rows[: n_rows + 1],
        widths=widths[:n_rows],
        lines=lines[:n_rows] + block.first,
        words=list(map(unquoted if '"' in texts else str.strip, normalized(texts).split("\n"))),
    )
