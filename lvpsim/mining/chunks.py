"""The parts in which a database is read, and how they become a whole one or batches."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lvpsim.jit import kernel
from lvpsim.mining.database import Database, numbered


def offsets(sizes: np.ndarray) -> np.ndarray:
    """Where each part starts, and then the end."""
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


@kernel
def _marked(items: np.ndarray, size: int) -> np.ndarray:
    marks = np.zeros(size, np.bool_)
    for item in items:
        marks[np.uint64(item)] = True
    return marks


@kernel
def _renumber(
    items: np.ndarray, size: int, old: np.ndarray, new: np.ndarray, out: np.ndarray
) -> None:
    """Write the items, which are below `size`, with each `old` number made the `new` one."""
    table = np.empty(size, np.int32)
    for i in range(len(old)):
        table[old[i]] = new[i]
    for i in range(len(items)):
        out[i] = table[np.uint64(items[i])]


@dataclass(frozen=True)
class Chunk:
    """Whole events. A sequence may go on in the next chunk."""

    items: np.ndarray  # uint64 labels or, with `words`, int32 places in that
    events: np.ndarray  # where each starts in `items`, then the end
    sequences: np.ndarray  # the events that start one
    words: np.ndarray | None = None  # strings as objects; one may be there twice
    times: np.ndarray | None = None  # of each event

    @classmethod
    def of_transactions(
        cls, items: np.ndarray, events: np.ndarray, words: np.ndarray | None = None
    ) -> "Chunk":
        return cls(items, events, np.arange(len(events) - 1), words)

    @classmethod
    def of(cls, database: Database) -> "Chunk":
        starts = database.sequences[:-1]
        if database.labels.dtype.kind == "O":
            return cls(database.items, database.events, starts, database.labels)
        return cls(database.labels[database.items], database.events, starts)

    def __len__(self) -> int:
        return len(self.events) - 1

    def cut(self, start: int, stop: int) -> "Chunk":
        """Some of the events, each as a sequence."""
        events = self.events[start : stop + 1]
        items = self.items[events[0] : events[-1]]
        times = None if self.times is None else self.times[start:stop]
        return Chunk(items, events - events[0], np.arange(len(events) - 1), self.words, times)

    def item_by_item(self) -> "Chunk":
        """Each transaction as a sequence, whose events are its items."""
        return Chunk(self.items, np.arange(len(self.items) + 1), self.events[:-1], self.words)

    def used(self) -> np.ndarray:
        """The places in `words` that the items use."""
        assert self.words is not None
        return np.flatnonzero(_marked(self.items, len(self.words)))

    def database(self) -> Database:
        sequences = np.append(self.sequences, len(self))
        if self.words is None:
            database = Database.of_arrays(self.items, self.events, sequences)
        else:
            used = self.used()
            labels, places = numbered(self.words[used])
            items = np.empty(len(self.items), np.int32)
            _renumber(self.items, len(self.words), used, places, items)
            database = Database.of_places(labels, items, self.events, sequences)
        return replace(database, times=self.times)


def _items_of_all(chunks: Sequence[Chunk]) -> tuple[np.ndarray, np.ndarray | None]:
    if chunks[0].words is None:
        return np.concatenate([chunk.items for chunk in chunks]), None
    places: dict[str, int] = {}
    starts = offsets(np.array([len(chunk.items) for chunk in chunks]))
    items = np.empty(starts[-1], np.int32)
    for chunk, start in zip(chunks, starts, strict=False):
        assert chunk.words is not None
        used = chunk.used()
        own = [places.setdefault(word, len(places)) for word in chunk.words[used].tolist()]
        _renumber(chunk.items, len(chunk.words), used, np.array(own, np.int32), items[start:])
    return items, np.array(list(places), object)


def joined(chunks: Sequence[Chunk]) -> Chunk:
    if not chunks:
        return Chunk.of_transactions(np.zeros(0, np.uint64), np.zeros(1, np.int64))
    if len(chunks) == 1:
        return chunks[0]
    items, words = _items_of_all(chunks)
    events = np.zeros(sum(map(len, chunks)) + 1, np.int64)
    sequences = np.empty(sum(len(chunk.sequences) for chunk in chunks), np.int64)
    n_items = n_events = n_sequences = 0
    for chunk in chunks:
        np.add(chunk.events, n_items, out=events[n_events:][: len(chunk.events)])
        np.add(chunk.sequences, n_events, out=sequences[n_sequences:][: len(chunk.sequences)])
        n_items += len(chunk.items)
        n_events += len(chunk)
        n_sequences += len(chunk.sequences)
    times = None
    if any(chunk.times is not None for chunk in chunks):
        times = np.concatenate([np.arange(len(c)) if c.times is None else c.times for c in chunks])
    return Chunk(items, events, sequences, words, times)


def _regrouped(chunks: Iterable[Chunk], size: int) -> Iterator[Chunk]:
    parts: list[Chunk] = []
    missing = size
    for chunk in chunks:
        start = 0
        while start < len(chunk):
            parts.append(chunk.cut(start, start + missing))
            start += len(parts[-1])
            missing -= len(parts[-1])
            if not missing:
                yield joined(parts)
                parts = []
                missing = size
    if parts:
        yield joined(parts)


def batches(chunks: Iterable[Chunk], size: int, ordered: bool) -> Iterator[Database]:
    """The events, `size` at a time, as transactions or, if `ordered`, as one sequence."""
    for batch in _regrouped(chunks, size):
        if ordered:
            yield replace(batch, sequences=np.zeros(1, np.int64)).database()
        else:
            yield replace(batch, times=None).database()
