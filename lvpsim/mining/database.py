"""What SPAM, KISP, BBS and the streaming miner read: sequences of events, each a set of items."""

import hashlib
import itertools
import json
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, Self

import numpy as np

from lvpsim.errors import InputError
from lvpsim.jit import kernel
from lvpsim.trace.keys import Numbering

Label = int | str

_ONE = np.uint64(1)  # an unsigned index needs no check for wrapping
_SHORT = 32  # items in an event that is sorted by insertion


@kernel
def _sort_events(items: np.ndarray, events: np.ndarray) -> bool:
    """Sort each event in place. Returns whether any has an item twice."""
    has_repeats = False
    for event in range(len(events) - 1):
        start = np.uint64(events[event])
        stop = np.uint64(events[event + 1])
        for i in range(start + _ONE, stop):
            item = items[i]
            if items[i - _ONE] < item:
                continue
            if stop - start > _SHORT:
                items[start:stop].sort()
                for later in range(start + _ONE, stop):
                    has_repeats |= items[later - _ONE] == items[later]
                break
            at = np.uint64(i)
            while at > start and items[at - _ONE] >= item:
                has_repeats |= items[at - _ONE] == item
                items[at] = items[at - _ONE]
                at -= _ONE
            items[at] = item
    return has_repeats


@kernel
def _drop_repeats(items: np.ndarray, events: np.ndarray) -> np.ndarray:
    """Close up the sorted events in `items`, and return where they start now."""
    starts = np.zeros(len(events), np.int64)
    kept = 0
    for event in range(1, len(events)):
        last = -1
        for item in items[events[event - 1] : events[event]]:
            items[kept] = item
            kept += item != last
            last = item
        starts[event] = kept
    return starts


@kernel
def _supports(items: np.ndarray, starts: np.ndarray, n_items: int) -> np.ndarray:
    supports, last = np.zeros(n_items, np.int64), np.full(n_items, -1)
    for sequence in range(len(starts) - 1):
        for item in items[starts[sequence] : starts[sequence + 1]]:
            supports[item] += last[item] != sequence
            last[item] = sequence
    return supports


def _offsets(parts: Sequence[Any]) -> np.ndarray:
    sizes = itertools.chain([0], map(len, parts))
    return np.cumsum(np.fromiter(sizes, np.int64, len(parts) + 1))


def numbered(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels in order, and each label's place among them."""
    if labels.dtype.kind == "O":
        distinct = sorted(set(labels))
        places = map({label: i for i, label in enumerate(distinct)}.__getitem__, labels)
        return np.array(distinct, object), np.fromiter(places, np.int32, len(labels))
    if labels.dtype.kind == "i" and labels.min(initial=0) < 0:
        raise InputError(f"an item cannot be negative, as {labels.min()} is")
    numbering = Numbering()
    numbers = numbering(labels.astype(np.uint64, copy=False))
    return np.sort(numbering.keys), np.argsort(np.argsort(numbering.keys)).astype(np.int32)[numbers]


def label_array(labels: list[Any]) -> np.ndarray:
    kinds = set(map(type, labels))
    if kinds and all(issubclass(kind, str) for kind in kinds):
        return np.array(labels if kinds == {str} else list(map(str, labels)), object)
    if not all(issubclass(kind, Integral) and kind is not bool for kind in kinds):
        found = " and ".join(sorted(kind.__name__ for kind in kinds))
        raise InputError(f"items are all whole numbers or all strings, not {found}")
    try:
        return np.fromiter(labels if kinds == {int} else map(int, labels), np.uint64, len(labels))
    except OverflowError:
        raise InputError("an item is a number from 0 to 2**64 - 1") from None


def _rows(data: Any, what: str) -> list[Any]:
    if isinstance(data, str | bytes | Mapping) or not isinstance(data, Iterable):
        raise InputError(f"{what} must be a list or an array, not {str(data)[:40]!r}")
    return data.tolist() if isinstance(data, np.ndarray) else list(data)


def _lists(data: Any, what: str) -> list[Any]:
    rows = _rows(data, "the data")
    return rows if set(map(type, rows)) <= {list, tuple} else [_rows(row, what) for row in rows]


def _plain_numbers(rows: list[Any]) -> tuple[np.ndarray, np.ndarray] | None:
    """Lists of numbers as labels and offsets. The general way takes longer than mining them."""
    labels, ends = array("Q"), array("q", [0])
    try:
        for row in rows:
            labels.fromlist(row)
            ends.append(len(labels))
    except (TypeError, OverflowError):
        return None
    flat = np.frombuffer(labels, np.uint64)
    return (flat, np.array(ends)) if flat.max(initial=0) > 1 else None  # else maybe booleans


@dataclass(frozen=True)
class Database:
    """Transactions are sequences of one event. An item is a number: a place in `labels`."""

    items: np.ndarray  # int32, ascending within an event
    events: np.ndarray  # int64: where each starts in `items`, then the end
    sequences: np.ndarray  # int64: where each starts in `events`, then the end
    labels: np.ndarray  # ascending: uint64, or strings as objects
    times: np.ndarray | None = None  # int64, of each event; they rise within a sequence
    names: Mapping[int, str] = field(default_factory=dict)  # to print for labels, and for -1

    def __len__(self) -> int:
        return len(self.sequences) - 1

    @classmethod
    def of_arrays(cls, labels: np.ndarray, events: np.ndarray, sequences: np.ndarray) -> Self:
        """From items' labels, in any order within an event, and the two arrays of offsets."""
        return cls.of_places(*numbered(labels), events, sequences)

    @classmethod
    def of_places(
        cls, labels: np.ndarray, items: np.ndarray, events: np.ndarray, sequences: np.ndarray
    ) -> Self:
        """The same from ascending labels and each item's place in them. `items` is reused."""
        events = events.astype(np.int64, copy=False)
        if _sort_events(items, events):
            events = _drop_repeats(items, events)
        return cls(items[: events[-1]], events, sequences.astype(np.int64, copy=False), labels)

    @classmethod
    def of_sequences(cls, data: Any) -> Self:
        """From a list or array of sequences, whose events are each an item or several."""
        if isinstance(data, np.ndarray) and data.dtype.kind in "iu" and data.ndim in (2, 3):
            count, length, width = (*data.shape, 1)[:3]
            offsets = np.arange(count * length + 1) * width, np.arange(count + 1) * length
            return cls.of_arrays(data.ravel(), *offsets)
        rows = _lists(data, "a sequence")
        events = list(itertools.chain.from_iterable(rows))
        kinds = set(map(type, events))
        if not any(issubclass(kind, Iterable) and not issubclass(kind, str) for kind in kinds):
            return cls.of_arrays(label_array(events), np.arange(len(events) + 1), _offsets(rows))
        if not kinds <= {list, tuple}:
            events = [
                [e] if isinstance(e, str | Integral) else _rows(e, "an event") for e in events
            ]
        labels = label_array(list(itertools.chain.from_iterable(events)))
        return cls.of_arrays(labels, _offsets(events), _offsets(rows))

    @classmethod
    def of_transactions(cls, data: Any) -> Self:
        """From a list or array of rows of items, or a boolean matrix whose columns are items."""
        if type(data) is list and (numbers := _plain_numbers(data)):
            return cls.of_arrays(*numbers, np.arange(len(data) + 1))
        if isinstance(data, np.ndarray) and data.ndim == 2 and data.dtype.kind == "b":
            labels = np.nonzero(data)[1]
            events = np.concatenate([[0], np.cumsum(data.sum(axis=1))])
        elif isinstance(data, np.ndarray) and data.ndim == 2 and data.dtype.kind in "iu":
            labels, events = data.ravel(), np.arange(len(data) + 1) * data.shape[1]
        else:
            rows = _lists(data, "a transaction")
            labels, events = label_array(list(itertools.chain.from_iterable(rows))), _offsets(rows)
        return cls.of_arrays(labels, events, np.arange(len(events)))

    def as_transactions(self) -> Self:
        """Each event on its own."""
        return replace(self, sequences=np.arange(len(self.events)), times=None)

    def supports(self) -> np.ndarray:
        """For each item, the number of sequences that hold it."""
        return _supports(self.items, self.events[self.sequences], len(self.labels))

    def fingerprint(self) -> str:
        """A digest of the sequences, whatever file they came from."""
        sizes = len(self), len(self.events), len(self.items)
        digest = hashlib.sha256(json.dumps([sizes, self.labels.tolist()]).encode())
        for part in (self.items, self.events, self.sequences):
            digest.update(np.ascontiguousarray(part).data)
        return digest.hexdigest()
