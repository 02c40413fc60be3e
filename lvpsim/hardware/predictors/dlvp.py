"""DLVP (Sheikh, Cain and Damodaran, MICRO 2017): predict a load's address, and read it early.

The address comes from a table by load and path or, failing that, from a table of strides, as in
Composite (Sheikh and Hower, HPCA 2019). The defaults are DLVP's, which has no strides.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from lvpsim.hardware.predictors import path_table
from lvpsim.hardware.predictors.interface import TICKETS, Load, Outcome, index, read_early
from lvpsim.hardware.predictors.path_table import BRANCH_BITS, MAX_ENTRIES, Paths, Table
from lvpsim.jit import Int, hook

storage_bits = path_table.storage_bits

_BY_PATH, _BY_STRIDE = 1, 2  # reasons
_ADDRESS_BITS = 49  # of a virtual address, whose sign fills the rest


class Parameters(path_table.TableParameters):
    """An entry holds an address: whole, or as an offset in one of a few regions."""

    threshold: int | None = Field(
        default=3, ge=0, le=65535, description="the count from which it predicts"
    )
    odds: tuple[int, ...] = Field(
        default=(1, 2, 4),
        min_length=1,
        max_length=15,
        description="a probabilistic counter's steps are taken once in so many times",
    )
    paths: Paths = Field(
        default=(16,),
        min_length=1,
        max_length=16,
        description="the path lengths under which a load can have entries; a repeat adds a way",
    )
    history: Literal["loads", "branches"] = Field(
        default="loads", description="what a path is made of: loads, or taken branches"
    )
    barred: int = Field(
        default=4,
        ge=0,
        le=256,
        description="loads that are barred after a stale read; with 0, one costs confidence",
    )
    regions: int = Field(
        default=0, ge=0, le=256, description="shared upper parts of addresses; 0 for whole ones"
    )
    offset_bits: int = Field(
        default=24, ge=6, le=48, description="with regions, an entry's own bits of an address"
    )
    strides: int = Field(default=0, ge=0, le=MAX_ENTRIES, description="entries for strides")
    stride_bits: int = Field(default=10, ge=2, le=32, description="bits of a stride")

    @property
    def payload_bits(self) -> int:
        if not self.regions:
            return _ADDRESS_BITS
        return self.offset_bits + (self.regions - 1).bit_length()

    @property
    def other_bits(self) -> int:
        regions = self.regions * (_ADDRESS_BITS - self.offset_bits + 1)
        strides = self.strides * (self.head_bits + _ADDRESS_BITS + self.stride_bits)
        hands = self.regions.bit_length() + self.barred.bit_length()
        return regions + strides + self.barred * self.tag_bits + hands


class State(NamedTuple):
    """The two tables, and what they share."""

    table: Table
    strides: Table
    regions: np.ndarray
    barred: np.ndarray  # tags of loads
    globals: np.ndarray  # one record
    paths: np.ndarray  # by ticket
    follows_loads: bool
    offset_bits: int
    stride_limit: int  # of a stride's size; 0 if there are no strides


_REGION = np.dtype([("base", "i8"), ("used", "?")], align=True)
_GLOBALS = np.dtype([(name, "i8") for name in ("load_path", "region_hand", "barred_hand")])


def build(p: Parameters) -> State:
    step = 1 if p.history == "loads" else BRANCH_BITS
    path_bits = [step * length for length in p.paths]
    stride = [("last", "i8"), ("stride", "i8")]
    return State(
        table=path_table.build(p, p.size, path_bits, [("offset", "i8"), ("region", "i2")]),
        strides=path_table.build(p, max(p.strides, 1), [0, 0], stride),
        regions=np.zeros(p.regions, _REGION),
        barred=np.full(p.barred, -1, np.int64),
        globals=np.zeros(1, _GLOBALS),
        paths=np.zeros(TICKETS, np.int64),
        follows_loads=p.history == "loads",
        offset_bits=p.offset_bits,
        stride_limit=1 << p.stride_bits - 1 if p.strides else 0,
    )


@hook
def _virtual(address: int) -> int:
    return address << 64 - _ADDRESS_BITS >> 64 - _ADDRESS_BITS


@hook
def _address_in(state: State, entry: Any) -> int:
    return entry.offset + (state.regions[entry.region].base if len(state.regions) else 0)


@hook
def _is_barred(state: State, load: Load) -> bool:
    found = False
    for tag in state.barred:
        found |= tag == load.key & state.table.tag_mask
    return found


@hook
def predict(state: State, load: Load) -> Any:
    now = state.globals[0]
    path = now.load_path if state.follows_loads else load.path
    state.paths[load.ticket] = path
    if load.word == 0:
        now.load_path = now.load_path << 1 | index(load.key, 2)
    if path_table.is_silent(state.table, load) or _is_barred(state, load):
        return read_early(0, 0)
    match = path_table.find(state.table, load, path)
    if path_table.is_sure(state.table, match):
        return read_early(_BY_PATH, _address_in(state, state.table.entries[match.slot]))
    match = path_table.find(state.strides, load, 0)
    entry = state.strides.entries[match.slot]
    reason = _BY_STRIDE * path_table.is_sure(state.strides, match)
    return read_early(reason, entry.last + (load.in_flight + 1) * entry.stride)


@hook
def _region_of(state: State, base: int) -> Int:
    """The region with this base. A new one needs a place that has been of no use lately, or -1."""
    for place in range(len(state.regions)):
        if state.regions[place].base == base:
            return place
    now = state.globals[0]
    place = now.region_hand
    now.region_hand = (place + 1) % len(state.regions)
    region = state.regions[place]
    if region.used:
        region.used = False
        return -1
    region.base = base
    return place


@hook
def _hold(state: State, entry: Any, address: int, is_new: bool) -> None:
    """Make an entry hold an address. Only a new entry can claim a new region."""
    if not len(state.regions):
        entry.offset = _virtual(address)
        return
    entry.offset = address & (1 << state.offset_bits) - 1
    if is_new:
        entry.region = max(_region_of(state, _virtual(address) - entry.offset), 0)
        return
    for place in range(len(state.regions)):
        if state.regions[place].base == _virtual(address) - entry.offset:
            entry.region = place


@hook
def _learn_path(state: State, load: Load, outcome: Outcome, is_fresh: bool) -> bool:
    """Returns whether the table is sure of this address."""
    table = state.table
    path = state.paths[load.ticket]
    match = path_table.find(table, load, path)
    entry = table.entries[match.slot]
    if match.rank >= 0 and is_fresh and _address_in(state, entry) == outcome.address:
        path_table.reward(table, entry, load, outcome)
        if len(state.regions):
            state.regions[entry.region].used = True
        return path_table.is_sure(table, match)
    seeks_entry = path_table.seeks_entry(table, match, load, outcome)
    if match.rank >= 0 and path_table.punish(table, entry, load):
        _hold(state, entry, outcome.address, False)
    if seeks_entry and (is_fresh or outcome.reason == _BY_PATH) and not outcome.correct:
        slot = path_table.allocate(table, match, load, path)
        if slot >= 0:
            _hold(state, table.entries[slot], outcome.address, True)
    return False


@hook
def _learn_stride(
    state: State, load: Load, outcome: Outcome, is_fresh: bool, is_needed: bool
) -> None:
    table = state.strides
    match = path_table.find(table, load, 0)
    if match.rank >= 0:
        entry = table.entries[match.slot]
        step = outcome.address - entry.last
        entry.last = _virtual(outcome.address)
        if is_fresh and step == entry.stride and step != 0:
            path_table.reward(table, entry, load, outcome)
        elif path_table.punish(table, entry, load):
            entry.stride = step if -state.stride_limit <= step < state.stride_limit else 0
    elif is_needed and is_fresh and path_table.seeks_entry(table, match, load, outcome):
        slot = path_table.allocate(table, match, load, 0)
        if slot >= 0:
            table.entries[slot].last = _virtual(outcome.address)
            table.entries[slot].stride = 0


@hook
def update(state: State, load: Load, outcome: Outcome) -> None:
    path_table.silence_if_wrong(state.table, load, outcome)
    bars = len(state.barred) > 0
    if bars and outcome.stale and outcome.reason > 0 and not _is_barred(state, load):
        now = state.globals[0]
        state.barred[now.barred_hand] = load.key & state.table.tag_mask
        now.barred_hand = (now.barred_hand + 1) % len(state.barred)
    is_fresh = bars or not outcome.stale
    is_known = _learn_path(state, load, outcome, is_fresh)
    if state.stride_limit:
        _learn_stride(state, load, outcome, is_fresh, not is_known)
