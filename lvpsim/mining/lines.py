"""The lines of SPMF's and FIMI's files as tokens, without their comments and title."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from lvpsim.errors import InputError
from lvpsim.mining.text import Block, Line, fault
from lvpsim.trace.lines import ERROR_CELL
from lvpsim.trace.streams import Allowance

_NUMBER = re.compile(r"[-+]?[0-9]+(\.[0-9]*)?([eE][-+][0-9]+)?|<[0-9]+>")
ERROR = re.compile(ERROR_CELL)
NOT_TEXT = re.compile("[\ud800-\udfff\0-\x08]")
NOT_UTF8 = "not UTF-8 text; save it as UTF-8"
SEPARATOR_HINT = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)  # a first line for Excel
_SEPARATOR = re.compile(r"[,;]")
_QUOTED_OR_BARE = re.compile(r'"([^"]+)"|([^\s"]+)')
_LOOKED_AT = 10_000  # characters of a line


def loosely(line: str) -> list[str]:
    """A line's first tokens, whatever separates them."""
    return re.findall(r'[^\s,;"|]+', line[:_LOOKED_AT])


def error_cause(cell: str) -> str:
    return f"{cell} is a spreadsheet's error, not an item"


def check_comments(name: str, block: Block) -> None:
    """Refuse a line that starts with a spreadsheet's error, which would pass for a comment."""
    if b"#" not in block.data or not ERROR.search(block.data.decode(errors="replace")):
        return
    for number, line in block.lines():
        if error := ERROR.match(line.lstrip('" \t')):
            raise fault(name, number, error_cause(error[0]))


def _is_numeric(rows: list[list[str]]) -> bool:
    counts = Counter(itertools.chain.from_iterable(rows))
    items = [token for token in counts if token not in ("-1", "-2") and token[0] != "<"] or counts
    numbers = sum(counts[item] for item in items if item.isdecimal() or _NUMBER.fullmatch(item))
    return 2 * numbers >= sum(map(counts.__getitem__, items))


class Lines:
    """What a sample shows of a file's lines. @ITEM lines fill `names` as they are met."""

    def __init__(self, name: str, sample: list[Line], allowance: Allowance) -> None:
        self.name = name
        self.number = 0  # of the line in hand
        self.names: dict[int, str] = {}
        self.title: Line | None = None
        self._allowance = allowance
        self.head = [Line(self.number, text) for text in self._data(sample)]
        self.rows = [loosely(line.text) for line in self.head]
        self.marked = any("-1" in row for row in self.rows)
        pairs = zip(self.rows, self.head, strict=True)
        items = [row[:-1] if line.text.count("|") == 1 else row for row, line in pairs]  # no times
        self.numeric = _is_numeric(items) or _is_numeric(items[1:] or items)  # under a title
        if len(self.rows) > 1 and self._is_title(self.rows[0]):
            self.title = self.head.pop(0)
            del self.rows[0]
        self.start = self.head[0].number if self.head else 1  # the first line of data

    def _is_title(self, tokens: list[str]) -> bool:
        if "-1" in tokens or "-2" in tokens or not tokens:
            return False
        worded = tokens[0][0].isalpha() and 2 * sum(t[0].isalpha() for t in tokens) >= len(tokens)
        return worded and (self.numeric or (self.marked and len(tokens) > 1))

    def fault(self, cause: object) -> InputError:
        return fault(self.name, self.number, cause)

    def not_a_number(self, token: str) -> InputError:
        cause = f"{token[:40]!r} is not an item: a whole number from 0"
        if not self.marked and any(_SEPARATOR.search(line.text) for line in self.head):
            cause += "; with --format baskets any cell is an item"
        return self.fault(cause)

    def of(self, block: Block) -> Iterator[str]:
        """A block's lines of data."""
        return self._data(block.lines())

    def _data(self, lines: Iterable[Line]) -> Iterator[str]:
        skipped = self.title.number if self.title else 0
        for self.number, line in lines:
            line = line.strip(" \t\xa0\x1a")
            if self.number == skipped or (self.number == 1 and SEPARATOR_HINT.fullmatch(line)):
                continue
            if line[:1] not in '#%@",;':
                yield line
            elif (bare := line.strip('" \t'))[:6].upper() == "@ITEM=":
                self._name(bare[6:])
            elif error := ERROR.match(bare):
                raise self.fault(error_cause(error[0]))
            elif bare[:1] not in "#%@" and loosely(bare):
                yield line

    def _name(self, assignment: str) -> None:
        label, equals, name = (part.strip() for part in assignment.partition("="))
        if not (equals and name and re.fullmatch(r"-?[0-9]{1,20}", label)):
            raise self.fault("a name is given as @ITEM=<number>=<name>")
        self.check_text(name)
        if int(label) not in self.names:
            self._allowance.spend(len(assignment), for_good=True)
        if self.names.setdefault(int(label), name) != name:
            raise self.fault(f"item {label} has a second name")

    def check_text(self, word: str) -> None:
        if NOT_TEXT.search(word):
            raise self.fault(NOT_UTF8)

    def split(self, line: str) -> list[str]:
        if not (self.numeric or self.marked):
            return (line.strip('"') if line[:1] == '"' else line).split()
        has_cells = "," in line or ";" in line
        if '"' in line:
            if not (self.numeric or has_cells):
                tokens = [quoted or bare for quoted, bare in _QUOTED_OR_BARE.findall(line)]
                if "-1" in tokens:  # so the quotes hold items, and not the whole line
                    return tokens
            line = line.replace('"', " ")
        if has_cells:
            cells = [tokens for cell in _SEPARATOR.split(line) if (tokens := cell.split())]
            if len(cells) > 1 and any(len(cell) > 1 for cell in cells):
                raise self.fault("it mixes blanks with commas or semicolons as separators")
            return [token for cell in cells for token in cell]
        return line.split()
