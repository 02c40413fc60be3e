"""Bingo (Bakhshalipour, Shakerinava, Lotfi-Kamran and Sarbazi-Azad, HPCA 2019).

It records which lines of a 2 KB region are loaded, until one is evicted. The load that opens a
region replays the footprint of the same PC and address or, failing that, a vote among those of
the same PC and offset. The vote's two thresholds and the streamer are from its DPC-3 entry for L1.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from lvpsim.hardware.prefetchers import common
from lvpsim.hardware.prefetchers.common import (
    Sets,
    Tags,
    Ways,
    claim,
    find,
    first_way,
    release,
    room,
    touch,
    victim,
)
from lvpsim.hardware.prefetchers.interface import Access, Fill, request
from lvpsim.jit import hook

_OFFSET_BITS = 5
_PC_BITS = 16
_REGION_BITS = 37
_WAYS = 16
_LINES = 1 << _OFFSET_BITS
_SHORT_BITS = _PC_BITS + _OFFSET_BITS  # an event is the PC and offset, with part of the region
_LONG_BITS = _SHORT_BITS + 11  # above them


class Parameters(common.PacedParameters):
    """The sizes of its four tables, and the thresholds of its vote."""

    history_sets: Sets = Field(default=1024, description="of the table of footprints")
    history_ways: Ways = Field(default=16, description="of each of those")
    filter_sets: Sets = Field(default=4, description="of 16 regions with one line loaded")
    accumulation_sets: Sets = Field(default=8, description="of 16 regions being recorded")
    streamer_sets: Sets = Field(default=8, description="of 16 regions with lines yet to ask for")
    threshold: int = Field(default=25, ge=1, le=100, description="% of votes that asks for a line")
    fill_threshold: int = Field(
        default=75, ge=1, le=100, description="% of votes that fills this level, not the next"
    )
    stores: bool = Field(default=False, description="whether it treats stores as it does loads")


class State(NamedTuple):
    """The tags of each table, followed by its entries."""

    filter: Tags
    triggers: np.ndarray  # the short event that opened each region of the filter
    accumulation: Tags
    recordings: np.ndarray
    history: Tags
    footprints: np.ndarray
    streamer: Tags
    streams: np.ndarray
    votes: np.ndarray
    threshold: int
    fill_threshold: int
    burst: int
    stores: bool


def storage_bits(p: Parameters) -> int:
    return (
        common.table_bits(p.filter_sets, _WAYS, _REGION_BITS, _SHORT_BITS)
        + common.table_bits(p.accumulation_sets, _WAYS, _REGION_BITS, _SHORT_BITS + _LINES)
        + common.table_bits(p.history_sets, p.history_ways, _LONG_BITS, _LINES)
        + common.table_bits(p.streamer_sets, _WAYS, _REGION_BITS, 2 * _LINES)
    )


def build(p: Parameters) -> State:
    return State(
        filter=common.make_tags(p.filter_sets, _WAYS, _REGION_BITS),
        triggers=np.zeros(p.filter_sets * _WAYS, np.int64),
        accumulation=common.make_tags(p.accumulation_sets, _WAYS, _REGION_BITS),
        recordings=common.records(p.accumulation_sets * _WAYS, "trigger footprint"),
        history=common.make_tags(p.history_sets, p.history_ways, _LONG_BITS, _SHORT_BITS),
        footprints=np.zeros(p.history_sets * p.history_ways, np.int64),
        streamer=common.make_tags(p.streamer_sets, _WAYS, _REGION_BITS),
        streams=common.records(p.streamer_sets * _WAYS, "wanted sure"),
        votes=np.zeros(_LINES, np.int64),
        threshold=p.threshold,
        fill_threshold=p.fill_threshold,
        burst=p.burst,
        stores=p.stores,
    )


@hook
def _event(region: int, trigger: int) -> int:
    return (region & (1 << _LONG_BITS - _SHORT_BITS) - 1) << _SHORT_BITS | trigger


@hook
def _end_recording(state: State, slot: int) -> None:
    recording = state.recordings[slot]
    event = _event(state.accumulation.keys[slot], recording.trigger)
    state.footprints[claim(state.history, event)[0]] = recording.footprint
    release(state.accumulation, slot)


@hook
def _predict(state: State, event: int) -> tuple[int, int]:
    """The lines to ask for, and those of them that fill this level."""
    history = state.history
    votes = state.votes
    voters = 0
    for offset in range(_LINES):
        votes[offset] = 0
    first = first_way(history, event)
    for slot in range(first, first + history.ways):
        key = history.keys[slot]
        footprint = state.footprints[slot]
        if key == event:
            touch(history, slot, event)
            return footprint, footprint
        if key >= 0 and (key ^ event) & history.set_mask == 0:
            voters += 1
            for offset in range(_LINES):
                votes[offset] += footprint >> offset & 1
    wanted = sure = 0
    for offset in range(_LINES if voters else 0):
        wanted |= int(100 * votes[offset] >= state.threshold * voters) << offset
        sure |= int(100 * votes[offset] >= state.fill_threshold * voters) << offset
    return wanted, sure


@hook
def _open(state: State, region: int, trigger: int) -> None:
    """Take a load from a region that is not being recorded. Its second line starts that."""
    slot, known = claim(state.filter, region)
    if not known:
        state.triggers[slot] = trigger
        wanted, sure = _predict(state, _event(region, trigger))
        if wanted:
            stream = state.streams[claim(state.streamer, region)[0]]
            stream.wanted = wanted
            stream.sure = sure
    elif (state.triggers[slot] ^ trigger) & _LINES - 1:
        first = state.triggers[slot]
        place = victim(state.accumulation, region)
        if state.accumulation.keys[place] >= 0:
            _end_recording(state, place)
        touch(state.accumulation, place, region)
        release(state.filter, slot)
        state.recordings[place].trigger = first
        state.recordings[place].footprint = 1 << (first & _LINES - 1) | 1 << (trigger & _LINES - 1)


@hook
def _stream(state: State, slot: int, access: Access, requests: np.ndarray) -> None:
    """Ask for the nearest lines first. Those with no room wait for the region's next load."""
    stream = state.streams[slot]
    offset = access.line & _LINES - 1
    free = room(access, state.burst)
    stream.wanted &= ~(1 << offset)
    for turn in range(2, 2 * _LINES):
        if free <= 0 or not stream.wanted:
            break
        step = -(turn >> 1) if turn & 1 else turn >> 1
        if 0 <= offset + step < _LINES and stream.wanted >> offset + step & 1:
            request(requests, access.line + step, stream.sure >> offset + step & 1 == 0)
            stream.wanted = stream.wanted ^ 1 << offset + step
            free -= 1
    if stream.wanted:
        touch(state.streamer, slot, access.line >> _OFFSET_BITS)
    else:
        release(state.streamer, slot)


@hook
def on_access(state: State, access: Access, requests: np.ndarray) -> None:
    if access.is_prefetch or (access.is_store and not state.stores):
        return
    region = access.line >> _OFFSET_BITS
    offset = access.line & _LINES - 1
    slot = find(state.accumulation, region)
    if slot >= 0:
        touch(state.accumulation, slot, region)
        state.recordings[slot].footprint |= 1 << offset
    else:
        _open(state, region, (access.pc & (1 << _PC_BITS) - 1) << _OFFSET_BITS | offset)
    slot = find(state.streamer, region)
    if slot >= 0:
        _stream(state, slot, access, requests)


@hook
def on_fill(state: State, fill: Fill, requests: np.ndarray) -> None:
    if fill.evicted < 0:
        return
    slot = find(state.filter, fill.evicted >> _OFFSET_BITS)
    if slot >= 0:
        release(state.filter, slot)
    slot = find(state.accumulation, fill.evicted >> _OFFSET_BITS)
    if slot >= 0:
        _end_recording(state, slot)
