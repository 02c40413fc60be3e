"""VTAGE (Perais and Seznec, HPCA 2014): values by PC and path, from the longest path that matches.

A tagless last-value table backs the tagged ones. The history is the path of taken branches.
"""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from lvpsim.hardware.predictors import tagged
from lvpsim.hardware.predictors.confidence import Counter, chance, random, recount
from lvpsim.hardware.predictors.interface import PATH_STEP, TICKETS, Load, Outcome
from lvpsim.jit import choose, hook, mix, split

storage_bits = tagged.storage_bits


class Parameters(tagged.TaggedParameters):
    """The history lengths, and the sizes of the tables."""

    counter: Literal["resetting", "saturating", "probabilistic"] = Field(
        default="probabilistic", description="resetting, saturating or probabilistic"
    )
    tag_bits: int = Field(
        default=12, ge=0, le=24, description="a table's tags have this plus its rank"
    )
    paths: tuple[Annotated[int, Field(ge=1, le=64 // PATH_STEP)], ...] = Field(
        default=(1, 2, 4, 8, 16, 32),
        min_length=1,
        max_length=15,
        description="each tagged table's path length, in taken branches",
    )
    allocation_bits: int = Field(
        default=7,
        ge=0,
        le=16,
        description="a wrong value allocates once in 2 ** this; the paper has 0",
    )
    base: int = Field(default=2, ge=1, le=64, description="times larger that the base table is")

    def bits_of(self, entries: int) -> int:
        ranks = range(1, len(self.paths) + 1)
        entry = 64 + self.counter_bits
        tables = self.base * entry + sum(entry + self.tag_bits + rank + 1 for rank in ranks)
        return entries * tables + PATH_STEP * max(self.paths)


class State(NamedTuple):
    """The entries of all tables, of which the first is the base."""

    entries: np.ndarray
    tables: np.ndarray
    providers: np.ndarray  # by ticket
    counter: Counter
    allocation_bits: int


_ENTRY = np.dtype([("value", "i8"), ("tag", "i8"), ("count", "i4"), ("useful", "i4")], align=True)
_TABLE = np.dtype([(name, "i8") for name in ("path", "start", "size", "tags")], align=True)


def build(p: Parameters) -> State:
    tables = [(0, 0, p.base * p.size, 0)]
    for rank, length in enumerate(sorted(p.paths), 1):
        path = -1 if PATH_STEP * length == 64 else (1 << PATH_STEP * length) - 1
        tables.append((path, (p.base + rank - 1) * p.size, p.size, (1 << p.tag_bits + rank) - 1))
    entries = np.zeros((p.base + len(p.paths)) * p.size, _ENTRY)
    return State(
        entries=entries,
        tables=np.array(tables, _TABLE),
        providers=np.zeros(TICKETS, np.int8),
        counter=p.make_counter(),
        allocation_bits=p.allocation_bits,
    )


@hook
def _locate(state: State, load: Load, rank: int) -> tuple[np.uint64, int]:
    table = state.tables[np.uint64(rank)]
    path = mix((load.path & table.path) + rank)
    row, rest = split(mix(load.key ^ path ^ path >> 32), table.size)
    return row + np.uint64(table.start), np.int64(rest >> np.uint64(24)) & table.tags


@hook
def predict(state: State, load: Load) -> tuple[bool, int]:
    provider = found = 0
    for rank in range(len(state.tables)):
        slot, tag = _locate(state, load, rank)
        matches = state.entries[slot].tag == tag
        provider = choose(matches, rank, provider)
        found = choose(matches, np.int64(slot), found)
    entry = state.entries[np.uint64(found)]
    state.providers[load.ticket] = provider
    return entry.count >= state.counter.sure, entry.value


@hook
def _allocate(state: State, load: Load, provider: int, value: int) -> None:
    """Take a useless entry of a longer table; if there is none, they all become useless."""
    longer = len(state.tables) - 1 - provider
    first = np.int64(split(random(state.counter.seed, load, 1) << 1, longer)[0])
    for i in range(first, first + longer):
        slot, tag = _locate(state, load, provider + 1 + (i - longer if i >= longer else i))
        entry = state.entries[slot]
        if not entry.useful:
            entry.value = value
            entry.tag = tag
            entry.count = 0
            return
    for rank in range(provider + 1, len(state.tables)):
        state.entries[_locate(state, load, rank)[0]].useful = 0


@hook
def update(state: State, load: Load, outcome: Outcome) -> None:
    provider = np.int64(state.providers[load.ticket])
    slot, tag = _locate(state, load, provider)
    entry = state.entries[slot]
    if entry.tag == tag:
        right = entry.value == outcome.value
        entry.value = outcome.value if entry.count == 0 else entry.value
        entry.count = recount(state.counter, entry.count, right, load)
        entry.useful = right
        if not right and chance(state.counter.seed, load, 2, state.allocation_bits):
            _allocate(state, load, provider, outcome.value)
