"""Reading sequences, transactions and event streams from files and pipes."""

import io
import os
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from lvpsim.errors import InputError, unknown
from lvpsim.files import PathLike, is_pipe, is_text, name_of
from lvpsim.mining import customers, frames, layouts, tables
from lvpsim.mining.chunks import Chunk, batches, joined
from lvpsim.mining.database import Database
from lvpsim.mining.detect import Detector, Reading
from lvpsim.mining.layouts import Layout
from lvpsim.mining.lines import Lines
from lvpsim.mining.records import LineReader
from lvpsim.mining.sample import Sample
from lvpsim.mining.text import SAMPLE, Text
from lvpsim.trace.streams import Allowance, Rejoined, open_once

FORMATS = {
    "spmf": "a sequence a line; -1 ends an event and -2 the sequence",
    "plain": "a sequence a line; each item is an event",
    "fimi": "a transaction a line",
    "events": "an event a line: items|time",
    "spam-ascii": "a line for each customer, transaction and item",
    "spam-binary": "32-bit words: customer, transaction, count and items",
    "baskets": "a transaction a line; commas, semicolons or tabs separate its items",
    "one-hot": "a table with a column for each item and a row for each transaction",
    "spade": "an event a line: sequence id, event id, size and items, as from IBM Quest",
    "long": "a line for each transaction id and item",
}
MAX_ITEMS = 1 << 28  # in a database
_HEAD, _LIVE_HEAD = 4096, 16  # bytes that tell text from binary data
_ALWAYS_RECHECKED = 32  # lines


def _head(stream: io.BufferedReader, live: bool) -> bytes:
    if not live:
        return stream.read(_HEAD)
    head = b""
    while len(head) < _LIVE_HEAD and b"\n" not in head[1:] and (more := stream.read1(_HEAD)):
        head += more
    return head


class _Source:
    """An open database, whose format has been settled."""

    def __init__(
        self,
        path: PathLike,
        stream: io.BufferedReader,
        told: str | None,
        ordered: bool,
        batch: int | None,
    ) -> None:
        """The miner is `ordered` if it mines sequences. A stream miner gives its `batch`."""
        self.name = name_of(path)
        self.allowance = Allowance(path)
        self.names: dict[int, str] = {}
        self._told = told
        self._ordered = ordered
        self._batch = batch
        self._live = live = batch is not None and is_pipe(path)
        head = _head(stream, live)
        if not head:
            raise InputError(f"{self.name}: the file is empty")
        self._stream: Any = io.BufferedReader(Rejoined(head, stream))
        self._text: Text | None = None
        if told == "spam-binary" or (told is None and not is_text(head)):
            self.format = "spam-binary"
            return
        self._text = Text(self.name, self._stream, self.allowance, live)
        self._text.take_sample(batch if batch and live else SAMPLE)
        self._sampled = self._text.sampled
        self._lines, self._reading = self._examine(self._text)
        self.names = self._lines.names
        self.format = self._reading.format or self._format_of_bare_items()
        self._check()

    def _examine(self, text: Text) -> tuple[Lines, Reading]:
        lines = Lines(self.name, text.sample, self.allowance)
        told = self._told
        lines.numeric |= told == "spam-ascii"  # so that a word is refused
        if lines.marked and told == "spmf":
            return lines, Reading(told)
        sample = Sample(self.name, text.sample)
        if told in layouts.FINDERS:
            return lines, Reading(told, layouts.FINDERS[told](sample))
        detector = Detector(lines, sample, self._ordered)
        if told in ("spmf", "plain", "fimi"):  # SPMF's transaction files have no markers
            return lines, detector.told_items()
        return lines, Reading(told) if told else detector.reading()

    def _format_of_bare_items(self) -> str:
        """As a transaction, a plain line is its set of items."""
        return "plain" if self._ordered and self._told != "fimi" else "fimi"

    def _check(self) -> None:
        layout = self._reading.layout
        if not (layout.body or layout.header if layout else self._lines.head):
            raise InputError(f"{self.name}: the file has no data")
        if self.format == "spmf" and not (self._ordered or self._told):
            raise InputError(
                f"{self.name}: it holds sequences, not transactions; "
                "with --format spmf each event is taken for a transaction"
            )
        titles = [(row.line, row.text) for row in layout.titles] if layout else [self._lines.title]
        for number, text in filter(None, titles):
            self._warn(f"line {number} is taken for a title: {text[:60]!r}")
        if self._reading.warning:
            self._warn(self._reading.warning)

    def _warn(self, message: str) -> None:
        warnings.warn(f"{self.name}: {message}", stacklevel=1)

    def recheck(self) -> None:
        """A pipe's format was told from its first batch, so see that later lines bear it out."""
        if self._told or not self._text or self._text.sampled == self._sampled:
            return
        if _ALWAYS_RECHECKED < self._text.sampled < min(2 * self._sampled, SAMPLE):
            return
        self._sampled = self._text.sampled
        _, reading = self._examine(self._text)
        if _gist(reading) != _gist(self._reading):
            format = reading.layout.format if reading.layout else reading.format
            raise InputError(
                f"{self.name}: its first batch was too short to show its format, which looks "
                f"like {format or 'lines of items'} now; give --format, or a larger --batch"
            )

    def chunks(self) -> Iterator[Chunk]:
        if self._text is None:
            rows = customers.binary_rows(self.name, self._stream, self.allowance, self._live)
            return customers.sequences(self.name, "byte", rows)
        if layout := self._reading.layout:
            chunks = self._table(layout, self._text)
            if self.format == "plain":
                chunks = map(Chunk.item_by_item, chunks)
        else:
            chunks = LineReader(self._lines, self.format).chunks(self._text)
        is_guess = self.format == "plain" and self._told != "plain"
        return self._warning_of_guess(chunks) if is_guess else chunks

    def _table(self, layout: Layout, text: Text) -> Iterator[Chunk]:
        streaming = self._batch is not None
        if layout.format == "one-hot":
            return tables.OneHot(self.name, layout, counts=bool(self._told)).chunks(text)
        if layout.format == "spade":
            return tables.Spade(self.name, layout, self._ordered and not streaming).chunks(text)
        if layout.format == "long":
            table = tables.Long(self.name, layout, streaming)
            rows = table.chunks(text)
            return table.transactions(rows if streaming else self.limited(rows))
        return tables.Baskets(self.name, layout).chunks(text)

    def _warning_of_guess(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        for chunk in chunks:
            if len(chunk) > len(chunk.sequences):
                other = "baskets" if self._reading.layout else "fimi"
                self._warn(
                    "it has no -1 markers, so each item is read as an event; "
                    f"--format {other} makes each line one event"
                )
                yield chunk
                break
            yield chunk
        yield from chunks

    def limited(self, chunks: Iterable[Chunk]) -> Iterator[Chunk]:
        size = sequences = 0
        for chunk in chunks:
            size += len(chunk.items) + len(chunk)
            sequences += len(chunk.sequences)
            if max(size, sequences) > MAX_ITEMS:
                raise InputError(f"{self.name}: over the limit of {MAX_ITEMS:,} items and events")
            yield chunk

    def whole(self) -> Database:
        chunk = joined(list(self.limited(self.chunks())))
        if self.format == "events":
            chunk = replace(chunk, sequences=np.zeros(1, np.int64))
        database = chunk.database()
        self.warn_of_spellings(database.labels)
        return replace(database, names=self.names)

    def warn_of_spellings(self, labels: np.ndarray) -> None:
        """Cells are often typed by hand, so that one item has two spellings."""
        layout = self._text and self._reading.layout
        if not layout or labels.dtype.kind != "O":
            return
        if layout.dialect.separators in " \t" and not any(" " in label for label in labels):
            return  # as in a plain file, whose words a program has written
        spellings: dict[str, str] = {}
        for label in labels:
            key = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
            if len(key) > 1 and spellings.setdefault(key, label) != label:
                self._warn(f"{spellings[key][:40]!r} and {label[:40]!r} count as different items")
                return


def _gist(reading: Reading) -> tuple:
    """What two readings of one file must agree on."""
    layout = reading.layout
    return reading.format, layout and (layout.dialect.separators, layout.ids, layout.start)


def checked(format: str | None) -> str | None:
    """A format's name as FORMATS has it."""
    if format is not None and str(format).lower() not in FORMATS:
        raise InputError(unknown("database format", str(format), FORMATS))
    return format and format.lower()


@contextmanager
def _opened(
    path: PathLike, format: str | None, ordered: bool, batch: int | None = None
) -> Iterator[_Source]:
    told = checked(format)
    with open_once(path) as stream:
        yield _Source(path, stream, told, ordered, batch)


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def read_sequences(data: Any, format: str | None = None) -> Database:
    """From a file, or from lists, an array or a data frame."""
    if isinstance(data, Database):
        return data
    if not is_path(data):
        return frames.sequences(data, checked(format))
    with _opened(data, format, ordered=True) as source:
        return source.whole()


def read_transactions(data: Any, format: str | None = None) -> Database:
    """From a file, or from lists, an array or a data frame. Each event is a transaction."""
    if isinstance(data, Database):
        return data.as_transactions()
    if not is_path(data):
        return frames.transactions(data, checked(format))
    with _opened(data, format, ordered=False) as source:
        return source.whole().as_transactions()


def read_batches(
    path: PathLike, size: int, ordered: bool, format: str | None
) -> Iterator[Database]:
    """A file's events, `size` at a time, as transactions or, if `ordered`, as one sequence.

    Each batch numbers its own labels, and has `times` if the format is `events`.
    """
    with _opened(path, format, ordered, size) as source:
        for number, batch in enumerate(batches(source.chunks(), size, ordered)):
            source.recheck()
            if number == 0:
                source.warn_of_spellings(batch.labels)
            times = batch.times if source.format == "events" else None
            yield replace(batch, names=source.names, times=times)
            source.allowance.renew()
