"""Splitting a trace into one stream for each load, on disk if it is large."""

import io
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from fractions import Fraction
from typing import IO, NamedTuple

import numpy as np

from lvpsim.errors import InputError
from lvpsim.jit import kernel
from lvpsim.progress import Progress
from lvpsim.trace.keys import Numbering, padded
from lvpsim.trace.reader import Trace
from lvpsim.trace.schema import VALUES, Chunk

IN_MEMORY = 1 << 25  # values; more go to a temporary file
BUFFER = 1 << 22  # values sorted by load before they are written
ADDRESSES = ("load.pc", "load.word", "load.address")


class Source(NamedTuple):
    """What a load's stream is made of."""

    # Reads the trace afresh, and gives each chunk with an item for each of its loaded words.
    read: Callable[[], Iterator[tuple[Chunk, np.ndarray]]]
    first_words_only: bool = False

    def rows_of(self, chunk: Chunk) -> np.ndarray | slice:
        return chunk["load.word"] == 0 if self.first_words_only else slice(None)

    def loads_of(self, chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
        rows = self.rows_of(chunk)
        return chunk["load.pc"][rows], chunk["load.word"][rows]


def values_of(trace: Trace) -> Source:
    return Source(lambda: ((chunk, chunk["load.value"]) for chunk in trace.chunks(VALUES)))


def addresses_of(trace: Trace) -> Source:
    """A load of several words has one address, that of its first."""
    return Source(
        lambda: ((chunk, chunk["load.address"]) for chunk in trace.chunks(ADDRESSES)),
        first_words_only=True,
    )


class Stream:
    """One load's values, or their differences, read in slices like an array."""

    def __init__(self, file: IO[bytes], start: int, count: int, deltas: bool) -> None:
        self._file, self._start, self._count, self._deltas = file, start, count, deltas

    def __len__(self) -> int:
        return self._count - self._deltas

    def __getitem__(self, part: slice) -> np.ndarray:
        start, stop, _ = part.indices(len(self))
        values = np.empty(stop - start + self._deltas, np.uint64)
        self._file.seek(8 * (self._start + start))
        self._file.readinto(values.data)  # type: ignore[attr-defined]
        return np.diff(values) if self._deltas else values


@kernel
def _count(loads: np.ndarray, counts: np.ndarray) -> None:
    for load in loads:
        counts[load] += 1


@kernel
def _scatter(loads: np.ndarray, values: np.ndarray, at: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(loads)):
        out[np.uint64(at[loads[i]])] = values[i]
        at[loads[i]] += 1


def _covering(counts: np.ndarray, ranks: np.ndarray, coverage: float) -> np.ndarray:
    """The hottest loads that together make up `coverage` percent of the values."""
    order = np.lexsort((ranks, -counts))
    needed = -(-Fraction(str(coverage)) * int(counts.sum()) // 100)
    return order[: np.searchsorted(np.cumsum(counts[order]), needed) + 1]


def _buffers(source: Source, loads: Numbering) -> Iterator[list[tuple[np.ndarray, np.ndarray]]]:
    held, size = [], 0
    for chunk, items in source.read():
        numbers = loads(*source.loads_of(chunk))
        held.append((numbers, items[source.rows_of(chunk)]))
        size += len(numbers)
        if size >= BUFFER:
            yield held
            held, size = [], 0
    yield held


def _spill(
    trace: Trace,
    source: Source,
    loads: Numbering,
    starts: np.ndarray,
    file: IO[bytes],
    progress: Progress,
) -> None:
    """Write each load's values from its start in the file on; a start of -1 leaves it out."""
    cursors = starts.copy()
    for held in _buffers(source, loads):
        if len(loads) > len(starts):
            raise InputError(f"{trace.path}: the file changed while it was being read")
        counts = np.zeros(len(loads), np.int64)
        for numbers, _ in held:
            _count(numbers, counts)
        ends, grouped = np.cumsum(counts) - counts, np.empty(counts.sum(), np.uint64)
        for numbers, values in held:
            _scatter(numbers, values, ends, grouped)
        for load in np.flatnonzero((counts > 0) & (starts >= 0)).tolist():
            file.seek(8 * int(cursors[load]))
            file.write(grouped[ends[load] - counts[load] : ends[load]].data)
        cursors += counts
        progress.advance(len(grouped))


@contextmanager
def writing(file: IO[bytes], what: str) -> Iterator[None]:
    """Flush a temporary file after writing it, with advice if the disk is full."""
    try:
        yield
        file.flush()
    except OSError as error:
        raise InputError(
            f"{tempfile.gettempdir()}: cannot write {what} ({error.strerror}); "
            "set TMPDIR to a larger disk"
        ) from None


def split(
    trace: Trace, coverage: float, at_least: int, deltas: bool, progress: Progress
) -> AbstractContextManager[list[Stream]]:
    """`split_source` for the loads' values."""
    return split_source(trace, values_of(trace), coverage, at_least, deltas, progress)


@contextmanager
def split_source(
    trace: Trace, source: Source, coverage: float, at_least: int, deltas: bool, progress: Progress
) -> Iterator[list[Stream]]:
    """The streams of the covering loads, hottest first, less those shorter than `at_least`."""
    loads, counts = Numbering(), np.zeros(0, np.int64)
    progress.start("Counting loads")
    for chunk in trace.chunks(["load.pc", "load.word"]):
        numbers = loads(*source.loads_of(chunk))
        counts = padded(counts, len(loads))
        _count(numbers, counts)
        progress.advance(len(numbers))
    if not len(loads):
        raise InputError(f"{trace.path}: the trace has no loads")
    used = _covering(counts, loads.ranks(), coverage)
    progress.note(f"{len(loads):,} loads in all, {len(used):,} used")
    used = used[counts[used] - deltas >= at_least]
    starts = np.full(len(loads), -1)
    starts[used] = np.cumsum(counts[used]) - counts[used]
    total = int(counts[used].sum())
    with io.BytesIO() if total <= IN_MEMORY else tempfile.TemporaryFile() as file:
        progress.start("Splitting by load", int(counts.sum()))
        with writing(file, f"{8 * total:,} bytes of working data"):
            _spill(trace, source, loads, starts, file, progress)
        yield [Stream(file, int(starts[i]), int(counts[i]), deltas) for i in used]
