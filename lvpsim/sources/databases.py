"""Samples as the databases that the general miners take, and the patterns that they return."""

from typing import NamedTuple, Protocol

import numpy as np

from lvpsim.errors import InputError
from lvpsim.mining.database import Database
from lvpsim.mining.patterns import END, Batch
from lvpsim.mining.query import ORDINARY, TARGET, Query, Work

ACTION = np.uint64(1 << 63)  # set in an action's label, and clear in a context's


class Items(NamedTuple):
    """A matrix of labels, with 0 for none, and the event of each column."""

    labels: np.ndarray
    events: np.ndarray  # ascending

    def sequences(self) -> Database:
        present = self.labels != 0
        firsts = np.flatnonzero(np.diff(self.events, prepend=-1))
        sizes = np.add.reduceat(present, firsts, axis=1, dtype=np.int64)
        ends = sizes[sizes > 0], np.count_nonzero(sizes, axis=1)
        return Database.of_arrays(self.labels[present], *(np.append(0, np.cumsum(n)) for n in ends))

    def transactions(self) -> Database:
        return self._replace(events=0 * self.events).sequences()


class Request(NamedTuple):
    """Which patterns are wanted. Each has exactly one action."""

    support: int
    length: int  # in items, with the action
    wanted: int  # about how many patterns would fill the table

    def query(self, labels: np.ndarray, support: int | None = None) -> Query:
        roles = np.where(labels >= ACTION, TARGET, ORDINARY).astype(np.int8)
        return Query(support or self.support, self.length, roles, True)


class Found(NamedTuple):
    """The patterns that a miner returned, and the bytes that it took."""

    patterns: np.ndarray  # rows of ascending labels: 0 for none, and the action last
    supports: np.ndarray
    memory: int

    @classmethod
    def of(cls, batch: Batch, labels: np.ndarray, length: int, memory: int) -> "Found":
        is_item = batch.items != END
        row = np.repeat(np.arange(len(batch.ends)), np.diff(batch.ends, prepend=0))[is_item]
        patterns = np.zeros((len(batch.ends), length), np.uint64)
        patterns[row, np.arange(len(row)) - np.searchsorted(row, row)] = labels[
            batch.items[is_item]
        ]
        return cls(np.sort(patterns, axis=1), batch.supports, memory + batch.items.nbytes)


class Miner(Protocol):
    """A general miner. It may keep state from one window to the next."""

    def __call__(self, items: Items, request: Request, work: Work) -> Found: ...


def mined_by(miner: Miner, items: Items, request: Request, work: Work) -> Found:
    work.add(4 * items.labels.size)
    try:
        return miner(items, request, work)
    except InputError:  # past a limit of its own, which counts as running out of work
        work.limit = min(work.limit, work.done - 1)
        return Found(np.zeros((0, request.length), np.uint64), np.zeros(0, np.int64), 0)
