"""A tagged table by load and path, which EgDiff, memory renaming and DLVP each fill their own way.

All path lengths share one array, and the longest that matches provides the entry. With one length
it is the direct-mapped table of their papers. It uses only what `lvpsim.plugin` offers.
"""

from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from lvpsim.hardware.predictors.confidence import Counter, CounterParameters, random, recount
from lvpsim.hardware.predictors.interface import Load, Outcome, index
from lvpsim.jit import Int, hook

MAX_ENTRIES = 1 << 22
BRANCH_BITS = 2  # that each taken branch has in `Load.path`
_MOST_PATHS = 16
_USEFUL_BITS = 2
_MOST_USEFUL = (1 << _USEFUL_BITS) - 1
_CAUTION_DRAW, _ALLOCATION_DRAW, _RANK_DRAW, _USEFUL_DRAW = range(1, 5)
_HEAD = [("tag", "i4"), ("count", "i4"), ("useful", "i1"), ("caution", "i1")]

Paths = tuple[Annotated[int, Field(ge=0, le=64 // BRANCH_BITS)], ...]


class TableParameters(CounterParameters):
    """A subclass gives `payload_bits` and `other_bits`."""

    counter: Literal["resetting", "saturating", "probabilistic"] = Field(
        default="probabilistic", description="resetting, saturating or probabilistic"
    )
    entries: int | None = Field(
        default=None,
        ge=1,
        le=MAX_ENTRIES,
        description="table entries; default: fill the budget, or 1024",
    )
    tag_bits: int = Field(default=14, ge=1, le=24, description="bits of a load's tag")
    paths: Paths = Field(
        default=(0,),
        min_length=1,
        max_length=_MOST_PATHS,
        description="the path lengths under which a load can have entries; a repeat adds a way",
    )
    allocation_bits: int = Field(
        default=0, ge=0, le=16, description="a missed load seeks an entry once in 2 ** this"
    )
    useful_bits: int = Field(
        default=0,
        ge=0,
        le=16,
        description="a match adds to an entry's usefulness once in 2 ** this",
    )
    critical_bits: int = Field(
        default=0,
        ge=0,
        le=16,
        description="both are 2 ** this times likelier for a load that feeds a mispredicted branch",
    )
    caution_bits: int = Field(
        default=0,
        ge=0,
        le=3,
        description="bits that count an entry's broken runs; each makes it slower to trust",
    )
    caution_from: int = Field(
        default=4, ge=1, le=65535, description="the count from which a mismatch is a broken run"
    )
    caution_step: int = Field(
        default=1, ge=1, le=8, description="each slows the entry's counter by 2 ** this"
    )
    patient: bool = Field(
        default=False, description="change an entry only after two misses in a row, not after one"
    )
    silence: int = Field(
        default=0, ge=0, le=65535, description="values for which a wrong one silences the design"
    )

    @property
    def payload_bits(self) -> int:
        """What an entry holds beside its tag and counters."""
        raise NotImplementedError

    @property
    def other_bits(self) -> int:
        """All that the design holds outside this table."""
        raise NotImplementedError

    @property
    def head_bits(self) -> int:
        return self.tag_bits + self.counter_bits + _USEFUL_BITS + self.caution_bits

    @property
    def fixed_bits(self) -> int:
        return self.other_bits + BRANCH_BITS * max(self.paths) + self.silence.bit_length()

    @property
    def size(self) -> int:
        if self.entries or not self.budget_bits:
            return self.entries or 1024
        fitting = (self.budget_bits - self.fixed_bits) // (self.head_bits + self.payload_bits)
        return min(max(fitting, 1), MAX_ENTRIES)


def storage_bits(p: TableParameters) -> int:
    return p.size * (p.head_bits + p.payload_bits) + p.fixed_bits


class Table(NamedTuple):
    """The entries, and how they are won and lost."""

    entries: np.ndarray
    masks: np.ndarray  # of the path, by rank: the shortest comes first
    quiet_until: np.ndarray  # one element: the number of the first load after a silence
    counter: Counter
    tag_mask: int
    allocation_mask: int
    useful_mask: int
    critical_bits: int
    most_caution: int
    caution_from: int
    caution_step: int
    patient: bool
    silence: int


class Match(NamedTuple):
    """Where a load's entry is. The rank is -1 if it has none."""

    slot: Int
    rank: Int


def build(
    p: TableParameters, size: int, path_bits: list[int], payload: list[tuple[str, str]]
) -> Table:
    entries = np.zeros(size, np.dtype([*payload, *_HEAD], align=True))
    entries["tag"] = -1
    masks = [(1 << bits) - 1 for bits in sorted(path_bits)]
    return Table(
        entries=entries,
        masks=np.array(masks, np.uint64).view(np.int64),
        quiet_until=np.zeros(1, np.int64),
        counter=p.make_counter(),
        tag_mask=(1 << p.tag_bits) - 1,
        allocation_mask=(1 << p.allocation_bits) - 1,
        useful_mask=(1 << p.useful_bits) - 1,
        critical_bits=p.critical_bits,
        most_caution=(1 << p.caution_bits) - 1,
        caution_from=p.caution_from,
        caution_step=p.caution_step,
        patient=p.patient,
        silence=p.silence,
    )


@hook
def _locate(table: Table, load: Load, path: int, rank: int) -> tuple[Int, Int]:
    """The slot and the tag of a load's entry of this rank."""
    context = (path & table.masks[rank]) * 0x2545F4914F6CDD1D + (rank << 56)
    hashed = (load.key ^ context ^ context >> 32) * 0x5851F42D4C957F2D
    return index(hashed, len(table.entries)), hashed >> 32 & table.tag_mask


@hook
def find(table: Table, load: Load, path: int) -> Match:
    """The entry of the longest path that matches."""
    found = -1
    for rank in range(len(table.masks)):
        slot, tag = _locate(table, load, path, rank)
        # Arithmetic, since the host would mispredict a branch here.
        matches = table.entries[np.uint64(slot)].tag == tag
        found += (slot * _MOST_PATHS + rank - found) * matches
    return Match(max(found, 0) // _MOST_PATHS, found % _MOST_PATHS if found >= 0 else -1)


@hook
def is_sure(table: Table, match: Match) -> bool:
    return bool(match.rank >= 0 and table.entries[match.slot].count >= table.counter.sure)


@hook
def is_silent(table: Table, load: Load) -> bool:
    return load.number < table.quiet_until[0]


@hook
def silence_if_wrong(table: Table, load: Load, outcome: Outcome) -> None:
    if table.silence and outcome.reason > 0 and not outcome.correct:
        table.quiet_until[0] = load.number + 1 + table.silence


@hook
def _wins(table: Table, mask: int, load: Load, outcome: Outcome, draw: int) -> bool:
    """True once in mask + 1, and more often if a mispredicted branch waited for the load."""
    mask >>= table.critical_bits * (outcome.branch_cycle > 0)
    return random(table.counter.seed, load, draw) & mask == 0


@hook
def reward(table: Table, entry: Any, load: Load, outcome: Outcome) -> None:
    """Count a match. An entry is of no use for what an earlier design of a hybrid predicts."""
    if entry.count < table.counter.most:
        dice = random(table.counter.seed, load, _CAUTION_DRAW)
        if entry.count == 0 or dice & (1 << entry.caution * table.caution_step) - 1 == 0:
            entry.count = recount(table.counter, entry.count, True, load)
    if entry.useful < _MOST_USEFUL and not outcome.covered:
        entry.useful += _wins(table, table.useful_mask, load, outcome, _USEFUL_DRAW)


@hook
def punish(table: Table, entry: Any, load: Load) -> bool:
    """Count a mismatch. Returns whether the entry should now hold something else."""
    changes = entry.count == 0 or not table.patient
    if entry.count >= table.caution_from:
        entry.caution = min(entry.caution + 1, table.most_caution)
    entry.count = recount(table.counter, entry.count, False, load)
    entry.useful = 0 if changes else entry.useful
    return changes


@hook
def seeks_entry(table: Table, match: Match, load: Load, outcome: Outcome) -> bool:
    """Whether a load that was missed tries for an entry of a longer path. Ask before `punish`."""
    if match.rank == len(table.masks) - 1 or outcome.covered:
        return False
    wins = _wins(table, table.allocation_mask, load, outcome, _ALLOCATION_DRAW)
    return wins or is_sure(table, match)


@hook
def allocate(table: Table, match: Match, load: Load, path: int) -> Int:
    """Take a useless entry of one of the next two ranks, and return its slot.

    If neither is useless, both become less useful, and the slot is -1.
    """
    first = match.rank + 1
    if first + 1 < len(table.masks) and random(table.counter.seed, load, _RANK_DRAW) & 3 == 0:
        first += 1
    for rank in range(first, min(first + 2, len(table.masks))):
        slot, tag = _locate(table, load, path, rank)
        entry = table.entries[slot]
        if entry.useful == 0:
            entry.tag = tag
            entry.count = 0
            entry.caution = 0
            return slot
        entry.useful -= 1
    return -1
