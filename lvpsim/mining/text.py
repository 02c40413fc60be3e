"""A text database as blocks of whole lines, whatever its encoding and line ends."""

import codecs
import re
from collections import deque
from collections.abc import Iterator
from io import BufferedReader
from typing import NamedTuple

import numpy as np

from lvpsim.errors import InputError
from lvpsim.files import text_encoding
from lvpsim.trace.streams import Allowance

LONGEST = 1 << 26  # bytes in a line
SAMPLE = 2000  # lines of data from which the format is told
_BLOCK = 1 << 18  # bytes
_LINE_FEED = ord("\n")
_OVERHEAD = 16  # bytes that a line takes besides its text
_FENCE = re.compile(rb"^```\w*$", re.MULTILINE)  # around data that was copied from Markdown
_DATA = re.compile(r'[\s\x1a",;]*[^\s\x1a",;#%@]|[#@]\w+[,;\t][#@]?\w')


class LineError(InputError):
    """Bad input on a known line."""

    line: int


def fault(name: str, line: int, cause: object) -> LineError:
    error = LineError(f"{name}: line {line:,}: {cause}")
    error.line = line
    return error


class Line(NamedTuple):
    number: int
    text: str


class Block(NamedTuple):
    """Whole lines in UTF-8. Each ends with a line feed."""

    first: int  # the number of its first line
    data: bytes

    def lines(self) -> Iterator[Line]:
        texts = self.data.decode(errors="surrogateescape").split("\n")[:-1]
        return map(Line, range(self.first, self.first + len(texts)), texts)

    def parted_at(self, line: int) -> tuple["Block", "Block"]:
        """The lines above a line, and the others."""
        below = self.data.split(b"\n", max(line - self.first, 0))[-1]
        above = Block(self.first, self.data[: len(self.data) - len(below)])
        return above, Block(max(line, self.first), below)


def piece_size(allowance: Allowance) -> int:
    """How many bytes to read at a time."""
    return int(max(min(_BLOCK, allowance.left / 64), 1))


class Text:
    """Reads a stream once, and keeps its start, from which the format is told."""

    def __init__(self, name: str, stream: BufferedReader, allowance: Allowance, live: bool) -> None:
        """From a `live` stream a line is passed on as soon as it has come."""
        self.name = name
        self.sample: list[Line] = []  # with the comments and blank lines
        self.sampled = 0  # the lines of data in it
        self._allowance = allowance
        self._size = piece_size(allowance)
        self._encoding = text_encoding(stream.peek(16))
        self._read = stream.read1 if live else stream.read
        self._unread = self._blocks()
        self._held = deque[Block]()

    def take_sample(self, least: int) -> None:
        """Read until the sample has that many lines of data, or the text ends."""
        while self.sampled < min(least, SAMPLE) and (block := next(self._unread, None)):
            self._held.append(block)

    def __iter__(self) -> Iterator[Block]:
        while self._held:
            yield self._held.popleft()
        yield from self._unread

    def _utf8(self) -> Iterator[bytes]:
        pieces = iter(lambda: self._read(self._size), b"")
        if self._encoding.startswith("utf-8"):
            return pieces
        return (text.encode() for text in codecs.iterdecode(pieces, self._encoding))

    def _with_line_feeds(self) -> Iterator[bytes]:
        after_return = False
        for piece in self._utf8():
            data = piece.removeprefix(b"\n") if after_return else piece
            after_return = piece.endswith(b"\r")
            yield data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data

    def _blocks(self) -> Iterator[Block]:
        line = 1
        unfinished = bytearray()
        try:
            for data in self._with_line_feeds():
                count = int(np.count_nonzero(np.frombuffer(data, np.uint8) == _LINE_FEED))
                self._allowance.spend(len(data) + count * _OVERHEAD)
                if len(unfinished) + (data.find(b"\n") if count else len(data)) > LONGEST:
                    raise fault(self.name, line, f"over {LONGEST:,} characters long")
                end = data.rfind(b"\n") + 1
                if count:
                    yield self._block(line, bytes(unfinished) + data[:end])
                    unfinished.clear()
                unfinished += data[end:]
                line += count
        except UnicodeError:
            raise InputError(f"{self.name}: damaged text after line {line - 1:,}") from None
        if unfinished:
            yield self._block(line, bytes(unfinished) + b"\n")

    def _block(self, first: int, data: bytes) -> Block:
        if not data.isascii():  # files that were joined have a mark at each one's start
            data = data.replace(codecs.BOM_UTF8, b"")
        if b"`" in data:
            data = _FENCE.sub(b"", data)
        block = Block(first, data)
        for line in block.lines() if self.sampled < SAMPLE else ():
            self.sample.append(line)
            self.sampled += bool(_DATA.match(line.text))
            if self.sampled == SAMPLE:
                break
        return block
