"""The mined prefetcher with sequences of lines, which it keeps in ways of the last-level cache.

Beside the rules of `mined-prefetch`, each miss reads the sequence that its line is the anchor of.
That takes the latency of the cache. All sequences together are throttled as one rule is.
"""

from typing import NamedTuple

import numpy as np

from lvpsim.hardware.prefetchers.common import TABLE_CYCLES, records, would_miss
from lvpsim.hardware.prefetchers.interface import (
    ISSUED,
    LATE,
    TIMELY,
    UNUSED,
    Access,
    Fate,
    Fill,
    LastLevel,
    Loaded,
    request,
    take_ways,
)
from lvpsim.hardware.rules.prefetch import table as spatial
from lvpsim.hardware.rules.prefetch.history import place_in
from lvpsim.hardware.rules.temporal import log, sequences
from lvpsim.hardware.rules.temporal.log import Log
from lvpsim.hardware.rules.temporal.parameters import Parameters
from lvpsim.hardware.rules.temporal.sequences import FULL_CREDIT, Sequences
from lvpsim.jit import hook

_FIRST_REASON = 1 << 32  # that of the first sequence


class State(NamedTuple):
    """Both tables, and the log."""

    spatial: spatial.State
    sequences: Sequences
    outstanding: np.ndarray  # direct-mapped: the sequences' issued lines, and their entries
    overall: np.ndarray  # one record: the counters of all sequences, and the ways that are taken
    log: Log
    latency: int  # of the table of sequences


def storage_bits(parameters: Parameters) -> int:
    """Without the ways that it takes."""
    return spatial.storage_bits(parameters)


def most_ways(parameters: Parameters, llc: LastLevel) -> int:
    return parameters.ways_of(llc)


def build(parameters: Parameters, llc: LastLevel) -> State:
    return around(spatial.build(parameters), parameters, llc)


def around(rules: spatial.State, p: Parameters, llc: LastLevel) -> State:
    """The whole design around its rules. It has a log if they have a sampler."""
    log_bytes = p.miner_bytes - p.spatial_bytes - log.WAITING_BYTES
    overall = records(1, "issued used ways")
    overall["issued"] = overall["used"] = spatial.PRIOR
    return State(
        spatial=rules,
        sequences=sequences.build(llc.sets, p.ways_of(llc)),
        outstanding=records(p.outstanding_sequences, "tag slot"),
        overall=overall,
        log=log.build(
            log_bytes // log.MISS_BYTES if len(rules.sampler.samples) else 0, p.slow_cycles
        ),
        latency=llc.latency + TABLE_CYCLES,
    )


@hook
def _credit(state: State, line: int) -> None:
    """If a sequence has issued this line, count it as used."""
    row, tag = place_in(state.outstanding, line)
    outstanding = state.outstanding[row]
    if outstanding.tag == tag:
        entry = state.sequences.entries[outstanding.slot]
        entry.credit = min(entry.credit + 2, FULL_CREDIT)
        spatial.count_use(state.overall[0])
        outstanding.tag = 0


@hook
def on_access(state: State, access: Access, requests: np.ndarray) -> None:
    spatial.on_access(state.spatial, access, requests)
    if not would_miss(access):
        return
    if not access.hit:
        log.on_miss(state.log, access)
    ways = state.sequences.status[0].ways
    if ways != state.overall[0].ways:
        state.overall[0].ways = ways
        take_ways(requests, ways)
    _credit(state, access.line)
    slot = sequences.find(state.sequences, access.line)
    if slot >= 0 and spatial.may_fire(state.spatial, state.overall[0]):
        beyond = spatial.must_go_beyond(state.spatial, state.overall[0])
        for distance in state.sequences.entries[slot].distances:
            line = access.line + distance
            if distance and not spatial.is_filtered(state.spatial, line, beyond):
                request(requests, line, beyond, _FIRST_REASON + slot, state.latency)


@hook
def on_value(state: State, loaded: Loaded, requests: np.ndarray) -> None:
    spatial.on_value(state.spatial, loaded, requests)


@hook
def on_fill(state: State, fill: Fill, requests: np.ndarray) -> None:
    spatial.on_fill(state.spatial, fill, requests)
    log.on_fill(state.log, fill)


@hook
def on_fate(state: State, fate: Fate) -> None:
    if fate.stage == ISSUED:
        _credit(state, fate.line)
    if fate.reason < _FIRST_REASON:
        spatial.on_fate(state.spatial, fate)
        return
    slot = fate.reason - _FIRST_REASON
    entry = state.sequences.entries[slot]
    if fate.stage == ISSUED:
        row, tag = place_in(state.outstanding, fate.line)
        state.outstanding[row].tag = tag
        state.outstanding[row].slot = slot
        entry.credit = max(entry.credit - 1, 0)
        spatial.count_issue(state.overall[0])
    elif fate.stage == TIMELY or fate.stage == LATE:
        entry.useful += 1
        state.sequences.status[0].used += 1
    elif fate.stage == UNUSED:
        entry.unused += 1
