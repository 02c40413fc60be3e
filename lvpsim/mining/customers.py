"""SPAM's input: rows of a customer, a transaction and items, as text or as binary records."""

from collections.abc import Iterable, Iterator
from io import BufferedReader
from typing import NamedTuple

import numpy as np

from lvpsim.errors import InputError
from lvpsim.jit import Int, lean_kernel
from lvpsim.mining.chunks import Chunk, joined
from lvpsim.mining.text import piece_size
from lvpsim.trace.keys import Numbering
from lvpsim.trace.streams import Allowance

_WORD = 4  # bytes
_HEAD = 3  # words before a record's items
_WIDEST = 1 << 20  # items in a record


class Rows(NamedTuple):
    """Parts of transactions, as a file has them."""

    customers: np.ndarray  # uint64
    transactions: np.ndarray  # uint64
    items: np.ndarray  # uint64
    starts: np.ndarray  # where each row starts in `items`, then the end
    places: np.ndarray  # each row's line or byte in the file

    @classmethod
    def of_triples(cls, numbers: np.ndarray, lines: np.ndarray) -> "Rows":
        starts = np.arange(len(lines) + 1)
        return cls(numbers[0::3], numbers[1::3], numbers[2::3].copy(), starts, lines)


class _Order:
    """Finds where events and sequences start, in rows that come a part at a time."""

    def __init__(self) -> None:
        self._seen = Numbering()  # the customers so far
        self._customer = np.zeros(0, np.uint64)  # of the last row, if there was one
        self._transaction = np.zeros(1, np.uint64)

    def starts(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        """For each row before the first unsorted one, whether an event and a sequence start."""
        last = self._customer if len(self._customer) else ~rows.customers[:1]
        is_new = np.diff(rows.customers, prepend=last) != 0
        earlier = np.concatenate([self._transaction, rows.transactions[:-1]])
        is_unsorted = (rows.transactions < earlier) & ~is_new
        firsts = np.flatnonzero(is_new)
        expected = len(self._seen) + np.arange(len(firsts))
        is_unsorted[firsts] = self._seen(rows.customers[firsts]) != expected
        self._customer = rows.customers[-1:]
        self._transaction = rows.transactions[-1:]
        count = is_unsorted.argmax() if is_unsorted.any() else len(is_new)
        return (is_new | (rows.transactions > earlier))[:count], is_new[:count]


def _event(parts: list[np.ndarray], is_first: bool) -> Chunk:
    items = np.concatenate(parts)
    return Chunk(items, np.array([0, len(items)]), np.zeros(int(is_first), np.int64))


def sequences(name: str, unit: str, parts: Iterable[Rows]) -> Iterator[Chunk]:
    """A sequence for each customer. A transaction is complete at the next one's first row."""
    order = _Order()
    held: list[np.ndarray] = []  # the items of the last event
    is_first = True  # whether that starts a sequence
    for rows in parts:
        if not len(rows.places):
            continue
        is_event, is_sequence = order.starts(rows)
        firsts = np.flatnonzero(is_event)
        if len(firsts):
            events = rows.starts[firsts]
            ended = [_event([*held, rows.items[: events[0]]], is_first)] if held else []
            items = rows.items[events[0] : events[-1]]
            whole = Chunk(items, events - events[0], np.flatnonzero(is_sequence[firsts[:-1]]))
            yield joined([*ended, whole])
            held = [rows.items[events[-1] :]]
            is_first = is_sequence[firsts[-1]]
        else:
            held.append(rows.items)
        if len(is_event) < len(rows.places):
            place = f"{unit} {rows.places[len(is_event)]:,}"
            raise InputError(f"{name}: {place}: not sorted by customer and transaction")
    if held:
        yield _event(held, is_first)


@lean_kernel
def _walk(
    words: np.ndarray, records: np.ndarray, items: np.ndarray, starts: np.ndarray
) -> tuple[Int, bool]:
    """The number of whole records, and whether the one after them has an impossible number."""
    count = 0
    while records[count] + _HEAD <= len(words):
        at = records[count]
        size = words[at + 2]
        if min(words[at], words[at + 1], size) < 0 or size > _WIDEST:
            return count, True
        if at + _HEAD + size > len(words):
            break
        for i in range(size):
            if words[at + _HEAD + i] < 0:
                return count, True
            items[starts[count] + i] = words[at + _HEAD + i]
        records[count + 1] = at + _HEAD + size
        starts[count + 1] = starts[count] + size
        count += 1
    return count, False


def binary_rows(
    name: str, stream: BufferedReader, allowance: Allowance, live: bool
) -> Iterator[Rows]:
    """From a `live` stream a record is passed on as soon as it has come."""
    read = stream.read1 if live else stream.read
    size = piece_size(allowance)
    offset = 0  # of the data in hand
    data = b""
    while piece := read(size):
        allowance.spend(len(piece))
        data += piece
        words = np.frombuffer(data, "<i4", len(data) // _WORD)
        records, starts = np.zeros((2, len(words) // _HEAD + 1), np.int64)
        items = np.empty(len(words), np.uint64)
        count, is_impossible = _walk(words, records, items, starts)
        firsts = records[:count]
        yield Rows(
            customers=words[firsts].astype(np.uint64),
            transactions=words[firsts + 1].astype(np.uint64),
            items=items[: starts[count]].copy(),
            starts=starts[: count + 1],
            places=offset + _WORD * firsts,
        )
        used = _WORD * int(records[count])
        offset += used
        data = data[used:]
        if is_impossible:
            raise InputError(
                f"{name}: neither text nor SPAM's binary input: "
                f"the record at byte {offset:,} has an impossible number"
            )
    if data:
        raise InputError(f"{name}: truncated: it ends in the record at byte {offset:,}")
