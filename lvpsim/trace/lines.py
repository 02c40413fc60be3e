"""A text trace's lines, a block at a time, whatever its encoding and line ends."""

import itertools
import re
import warnings
from collections.abc import Callable, Iterator
from io import TextIOWrapper
from typing import NamedTuple

import numpy as np

from lvpsim.errors import InputError
from lvpsim.files import PathLike, text_encoding
from lvpsim.jit import Int, lean_kernel
from lvpsim.trace.streams import LONGEST_LINE, TITLE_LINES, open_bytes

SAMPLE = 1 << 18  # bytes from which a trace's form is told
# Blank lines after each block, so that a kernel may look a few bytes past any line's end.
PADDING = b"\n" * 16
# A spreadsheet's error in any language, such as #DIV/0! or #WERT!, or a cell too narrow to show.
# A run of # is tried only from its start, so that a search of a long one takes linear time.
ERROR_CELL = (
    r"#(?:[^\s,;|a-z!?#]{2,20}[!?]|N/[ABD]|NV\b|GETTING_DATA|(?<!##)#{3,}(?=[,;][^#\n]*\d))"
)
COMMENT = rf"(?!{ERROR_CELL})#"

_STEP = 128


class Block(NamedTuple):
    """Whole lines in UTF-8, each ending in a line feed, and then `PADDING`."""

    line: int  # the number of the first
    text: bytes

    @property
    def data(self) -> np.ndarray:
        return np.frombuffer(self.text, np.uint8)

    def line_at(self, start: int) -> str:
        return self.text[start : self.text.index(b"\n", start)].decode()


def _pieces(path: PathLike, size: int) -> Iterator[bytes]:
    with open_bytes(path) as stream:
        encoding = text_encoding(stream.peek(16))
        if encoding == "utf-8-sig":
            yield from iter(lambda: stream.read(size), b"")
        else:
            text = TextIOWrapper(stream, encoding, errors="replace")
            yield from iter(lambda: text.read(size).encode(), b"")


@lean_kernel
def _survey(data: np.ndarray) -> tuple[Int, bool]:
    """The line feeds in a text, and whether it is ASCII with no carriage return."""
    feeds = 0
    odd = np.uint8(0)
    for start in range(0, len(data), _STEP):
        some = np.uint8(0)  # in a byte, so that the processor counts many at once
        for byte in data[start : start + _STEP]:
            some = np.uint8(some + np.uint8(byte == 10))
            odd = np.uint8(odd | byte | np.uint8(128 * (byte == 13)))
        feeds += int(some)
    return feeds, bool(odd < 128)


def _plain(text: bytes) -> tuple[bytes, int]:
    """With uniform line ends and no invisible characters that editors leave; and its lines."""
    feeds, is_plain = _survey(np.frombuffer(text, np.uint8))
    if not is_plain:
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if not text.isascii():
            # Numbers are ASCII in every code page, so stray bytes matter only inside a number.
            decoded = text.decode(errors="replace")
            text = re.sub("[\ufeff\u200b]", "", decoded).replace("\xa0", " ").encode()
        feeds, _ = _survey(np.frombuffer(text, np.uint8))
    return text, int(feeds) - len(PADDING)


def blocks(path: PathLike, size: int) -> Iterator[Block]:
    line, rest = 1, b""
    for piece, following in itertools.pairwise(itertools.chain(_pieces(path, size), [b""])):
        # A carriage return at the very end may be half of a line end.
        cut = piece.rfind(b"\n") + 1 or piece.rfind(b"\r", 0, -1) + 1
        unended = piece[cut:] if cut else rest + piece
        is_too_long = len(unended) > LONGEST_LINE
        if not (following or is_too_long):
            piece = piece.removesuffix(b"\x1a") + b"\n"  # DOS's end mark
            cut = len(piece)
        if cut:
            ends = PADDING if piece[cut - 1] == 10 else b"\n" + PADDING
            text, count = _plain(b"".join([rest, memoryview(piece)[:cut], ends]))
            yield Block(line, text)
            line += count
        if is_too_long:
            raise InputError(f"{path}: line {line:,}: over {LONGEST_LINE:,} characters long")
        rest = unended


def sample(path: PathLike) -> list[str]:
    """The first lines, blank ones too."""
    found: list[str] = []
    size = 0
    for block in blocks(path, SAMPLE):
        found += block.text[: -len(PADDING) - 1].decode().split("\n")
        if (size := size + len(block.text)) > SAMPLE - LONGEST_LINE:
            break
    return found


def is_title(line: str) -> bool:
    """Whether a line starts with a word and is mostly words, as a damaged record is not."""
    words = [word.isalpha() or "_" in word for word in re.findall(r"\w+", line)]
    starts = re.match(r'[\s"]*(?![0-9a-f]+\b)[^\W\d]{2}', line, re.IGNORECASE)
    return bool(starts) and 2 * sum(words) > len(words)


def title_note(number: int, line: str) -> str:
    return f"line {number} is taken for a title: {line[:60]!r}"


class Grammar(NamedTuple):
    """How a format's lines become records."""

    # Parses a block's lines from a byte on into the records from a row on, and stops at the first
    # line that it does not know. Returns that line's start and the next row.
    parse: Callable[[np.ndarray, int, np.ndarray, int], tuple[int, int]]
    record: np.dtype
    shortest: int  # the fewest bytes that give a record
    expected: str  # a line, in words
    remarks: str = COMMENT  # a pattern for the start of other lines that are to be skipped


def records(path: PathLike, grammar: Grammar, size: int) -> Iterator[tuple[Block, np.ndarray]]:
    """Each block's records. A line that is no record, remark or title is refused."""
    # Bounded, and not possessive: Python 3.11.2 mismatches a lookahead in such a repeat.
    pattern = rf'(?:[ \t"]*(?:{COMMENT}|{grammar.remarks}).*\n+){{1,1000}}'
    remarks = re.compile(pattern.encode())
    started = False
    for block in blocks(path, size):
        data = block.data
        out = np.empty(len(data) // grammar.shortest + 1, grammar.record)
        at, rows = grammar.parse(data, 0, out, 0)
        while at < len(data):
            if skipped := remarks.match(block.text, at):
                at = skipped.end()
            else:
                text = block.line_at(at)
                number = block.line + block.text.count(b"\n", 0, at)
                if started or rows or number > TITLE_LINES or not is_title(text):
                    raise InputError(
                        f"{path}: line {number:,}: {text.strip()[:60]!r} is not {grammar.expected}"
                    )
                warnings.warn(f"{path}: {title_note(number, text)}", stacklevel=1)
                at = block.text.index(b"\n", at) + 1
            at, rows = grammar.parse(data, at, out, rows)
        if rows:
            started = True
            yield block, out[:rows]
    if not started:
        raise InputError(f"{path}: no line is {grammar.expected}")
