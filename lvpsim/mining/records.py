"""Reading the text formats of SPMF, FIMI and SPAM, with care for each unusual line."""

import re
from array import array
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lvpsim.errors import InputError
from lvpsim.mining import clean, customers
from lvpsim.mining.chunks import Chunk
from lvpsim.mining.database import Label
from lvpsim.mining.lines import Lines
from lvpsim.mining.text import Block
from lvpsim.trace.keys import Numbering

_END, _STOP, _TIME = -1, -2, -3
_ALPHABET = 1 << 18  # tokens that are remembered, as a stream's may never end
_CAREFUL_LINES = 256  # are read in Python from an unusual line on, since more may follow


class _Record(NamedTuple):
    codes: list[int]  # with _END after each event
    times: list[int] | None = None


class _Part(NamedTuple):
    chunk: Chunk
    lines: np.ndarray  # the line on which each of its sequences is


class _Codes(dict):
    """Numbers each new token, which is so checked only once."""

    def __init__(self, lines: Lines) -> None:
        super().__init__({"-1": _END, "-2": _STOP})
        self.lines = lines
        self.labels: list[Label] = []

    def __missing__(self, token: str) -> int:
        if self.lines.marked and re.fullmatch(r"<[0-9]{1,18}>", token):
            return _TIME
        self.lines.check_text(token)
        is_whole = re.fullmatch(r"\+?[0-9]{1,20}", token) and not int(token) >> 64
        if self.lines.numeric and not is_whole:
            raise self.lines.not_a_number(token)
        self[token] = len(self.labels)
        self.labels.append(int(token) if self.lines.numeric else token)
        return self[token]


def _chunk(records: list[_Record], known: _Codes) -> Chunk:
    codes = array("i")
    ends = [0]
    for record in records:
        codes.fromlist(record.codes)
        ends.append(len(codes))
    flat = np.frombuffer(codes, np.int32)
    marks = np.flatnonzero(flat == _END)
    events = np.concatenate([[0], marks - np.arange(len(marks))])
    sequences = np.searchsorted(marks, ends)
    times = None
    if any(record.times for record in records):
        times = np.arange(len(marks))
        has_times = np.repeat([bool(record.times) for record in records], np.diff(sequences))
        times[has_times] = [time for record in records for time in record.times or ()]
    used = Numbering()
    places = used(flat[flat >= 0].astype(np.uint64)).astype(np.int32)
    labels = [known.labels[code] for code in used.keys.tolist()]
    if not known.lines.numeric:
        return Chunk(places, events, sequences[:-1], np.array(labels, object), times)
    return Chunk(np.array(labels, np.uint64)[places], events, sequences[:-1], None, times)


class LineReader:
    """Reads `spmf`, `plain`, `fimi`, `events` or `spam-ascii`. A kernel takes the usual lines."""

    def __init__(self, lines: Lines, format: str) -> None:
        self.lines = lines
        self.format = format
        self._syntax = clean.Syntax(format, lines.numeric, lines.marked)
        self._codes = _Codes(lines)
        self._time = clean.NO_TIME  # of the last event
        parsers = {"spmf": self._spmf, "events": self._event, "spam-ascii": self._triple}
        self._parse = parsers.get(format, self._transaction)

    def chunks(self, blocks: Iterable[Block]) -> Iterator[Chunk]:
        parts = (part for block in blocks for part in self._parts(block) if len(part.lines))
        if self.format == "spam-ascii":
            rows = (customers.Rows.of_triples(chunk.items, lines) for chunk, lines in parts)
            return customers.sequences(self.lines.name, "line", rows)
        chunks = (part.chunk for part in parts)
        return map(Chunk.item_by_item, chunks) if self.format == "plain" else chunks

    def _parts(self, block: Block) -> Iterator[_Part]:
        above, block = block.parted_at(self.lines.start)
        yield from self._careful(above)
        while block.data and (parsed := clean.read(block, self._syntax, self._time)):
            if self.format == "events" and len(parsed.chunk):
                assert parsed.chunk.times is not None
                self._time = int(parsed.chunk.times[-1])
            yield _Part(parsed.chunk, parsed.lines)
            unusual, block = parsed.rest.parted_at(parsed.rest.first + _CAREFUL_LINES)
            yield from self._careful(unusual)
        yield from self._careful(block)

    def _careful(self, block: Block) -> Iterator[_Part]:
        if len(self._codes) > _ALPHABET:
            self._codes = _Codes(self.lines)
        records = []
        numbers = []
        fault = None
        try:
            for line in self.lines.of(block):
                records.append(self._parse(line))
                numbers.append(self.lines.number)
        except InputError as error:
            fault = error  # it waits, since the lines above it may complete a batch
        if records:
            yield _Part(_chunk(records, self._codes), np.array(numbers))
        if fault:
            raise fault

    def _code(self, tokens: list[str]) -> list[int]:
        return list(map(self._codes.__getitem__, tokens))

    def _items(self, line: str) -> list[int]:
        codes = self._code(self.lines.split(line))
        if codes and min(codes) < 0:
            codes = codes[:-1] if codes[-1] == _STOP else codes
            if min(codes, default=0) < 0:
                raise self.lines.fault(f"a marker of SPMF's has no place in a {self.format} file")
        return codes

    def _transaction(self, line: str) -> _Record:
        return _Record([*self._items(line), _END])

    def _spmf(self, line: str) -> _Record:
        codes = self._code(tokens := self.lines.split(line))
        if codes[-1:] == [_STOP]:
            codes.pop()
        elif len(codes) > 1 and _END not in codes:
            raise self.lines.fault("it has no -1 or -2, as the other lines do")
        if _STOP in codes:
            raise self.lines.fault("something follows the -2 that ends its sequence")
        if codes and codes[-1] != _END:
            codes.append(_END)
        return self._timed(codes, tokens) if "<" in line and _TIME in codes else _Record(codes)

    def _timed(self, codes: list[int], tokens: list[str]) -> _Record:
        starts = [0, *(i + 1 for i, code in enumerate(codes[:-1]) if code == _END)]
        if starts != [i for i, code in enumerate(codes) if code == _TIME]:
            raise self.lines.fault("each event must start with one <time>, or none may")
        times = [int(tokens[i][1:-1]) for i in starts]
        if times != sorted(times):
            raise self.lines.fault("its times go backwards")
        return _Record([code for code in codes if code != _TIME], times)

    def _event(self, line: str) -> _Record:
        items, bar, time = line.rpartition("|")
        if not (bar and re.fullmatch(r"-?[0-9]{1,18}", time := time.strip(' \t",;'))):
            raise self.lines.fault("an event is its items, a | and a whole-numbered time")
        if int(time) < self._time:
            raise self.lines.fault(f"time {time} comes after time {self._time}")
        self._time = int(time)
        return _Record([*self._items(items), _END], [self._time])

    def _triple(self, line: str) -> _Record:
        tokens = self.lines.split(line)
        numbers = [int(token) for token in tokens if re.fullmatch("[0-9]{1,20}", token)]
        if not len(tokens) == len(numbers) == 3 or max(numbers) >> 64:
            raise self.lines.fault("it is not three 64-bit numbers: customer, transaction and item")
        return _Record([*self._code(tokens), _END])
