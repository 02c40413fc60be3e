"""The knowledge base: every count so far, and the queries that those answer.

A pattern is a row of tokens. A token is twice its item, plus 1 if it joins the event before it.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import zstandard

from lvpsim.jit import kernel
from lvpsim.mining.kisp.pairs import Matrix
from lvpsim.mining.patterns import END, Batch, joined
from lvpsim.mining.query import EXCLUDED, ORDINARY, TARGET, UNLIMITED, Query

BYTE = 256


class Table(NamedTuple):
    """Patterns of one size, ascending. Those that no sequence contains are left out."""

    patterns: np.ndarray  # int32
    supports: np.ndarray  # uint32

    def where(self, chosen: np.ndarray) -> "Table":
        return Table(self.patterns.compress(chosen, axis=0), self.supports[chosen])


@dataclass
class RarePairs:
    """A matrix's counts below `ceiling`, a byte each, compressed. The others are in a table."""

    matrix: Matrix
    ceiling: int
    packed: np.ndarray

    @classmethod
    def of(cls, matrix: Matrix, ceiling: int, counts: np.ndarray) -> Self:
        # Counts are noise, so a search for repeats pays only in runs of zeros.
        quick = zstandard.ZstdCompressionParameters.from_level(
            1, min_match=7, hash_log=6, write_checksum=True
        )
        packed = zstandard.ZstdCompressor(compression_params=quick).compress(counts.data)
        return cls(matrix, ceiling, np.frombuffer(packed, np.uint8))

    def unpack(self) -> np.ndarray:
        return np.frombuffer(zstandard.decompress(self.packed.data), np.uint8)


def _covers(head: Query, query: Query) -> bool:
    """Whether the patterns of `head` include all those of `query`."""
    if head.support > query.support or head.max_length < query.max_length:
        return False
    used = query.roles != EXCLUDED
    if head.targeted:
        return query.targeted and np.array_equal(head.roles[used], query.roles[used])
    return bool((head.roles[used] != EXCLUDED).all())


def _batch(table: Table) -> Batch:
    patterns, supports = table
    items, kept = np.full((*patterns.shape, 2), END, np.int32), np.ones((*patterns.shape, 2), bool)
    items[:, :, 0], kept[:, :-1, 1] = patterns >> 1, patterns[:, 1:] & 1 == 0
    return Batch(items[kept], np.cumsum(kept.sum(axis=(1, 2))), supports.astype(np.int64))


@kernel
def _asked_for(
    patterns: np.ndarray, supports: np.ndarray, support: int, roles: np.ndarray, targeted: bool
) -> np.ndarray:
    """Which patterns a query wants. A target must stand alone in the last event."""
    wanted = np.zeros(len(supports), np.bool_)
    last_role = TARGET if targeted else ORDINARY
    for row, pattern in enumerate(patterns):
        if supports[row] < support or (targeted and pattern[-1] & 1):
            continue
        wanted[row] = roles[pattern[-1] >> 1] == last_role
        for step in pattern[:-1]:
            wanted[row] &= roles[step >> 1] == ORDINARY
    return wanted


@dataclass
class Knowledge:
    supports: np.ndarray  # by item
    leads: np.ndarray  # by item. Every pair of a lead and a follower has been counted.
    followers: np.ndarray
    tables: dict[int, Table] = field(default_factory=dict)  # by size, from 2
    rare: list[RarePairs] = field(default_factory=list)
    heads: list[Query] = field(default_factory=list)  # the queries that were mined to the end

    @classmethod
    def of_items(cls, supports: np.ndarray) -> Self:
        return cls(supports, *np.zeros((2, len(supports)), bool))

    def table(self, size: int) -> Table:
        if size == 1:
            return Table(2 * np.arange(len(self.supports), dtype=np.int32)[:, None], self.supports)
        return self.tables.get(size, Table(np.zeros((0, size), np.int32), np.zeros(0, np.uint32)))

    def add(self, size: int, tables: list[Table]) -> None:
        if any(len(table.supports) for table in tables):
            patterns, supports = map(np.concatenate, zip(self.table(size), *tables, strict=True))
            # As strings, rows get a merge sort, which is quick on the runs that are in order.
            order = np.argsort(patterns.astype(">u4").view(f"S{4 * size}").ravel(), kind="stable")
            self.tables[size] = Table(patterns.take(order, axis=0), supports[order])

    def add_head(self, query: Query) -> None:
        self.heads = [head for head in self.heads if not _covers(query, head)]
        self.heads.append(query._replace(roles=query.roles.copy()))

    def covers(self, query: Query) -> bool:
        return any(_covers(head, query) for head in self.heads)

    def base(self, query: Query, size: int) -> int:
        """The least support at which the query's candidates of a size have all been counted."""
        alike = (
            head.support
            for head in self.heads
            if head.max_length >= size and head.targeted == query.targeted
            if np.array_equal(head.roles, query.roles)
        )
        return min(alike, default=UNLIMITED)

    def frequent(self, query: Query, size: int) -> Table:
        """The query's patterns of a size, as far as they are known."""
        table = self.table(size)
        return table.where(_asked_for(*table, query.support, query.roles, query.targeted))

    def answer(self, query: Query) -> Batch:
        sizes = (size for size in [1, *sorted(self.tables)] if size <= query.max_length)
        tables = (self.frequent(query, size) for size in sizes)
        return joined(_batch(table) for table in tables if len(table.supports))
