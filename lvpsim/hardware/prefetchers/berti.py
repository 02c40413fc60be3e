"""Berti (Navarro-Torres, Panda, Alastruey-Benedé, Ibáñez, Viñals-Yúfera and Ros, MICRO 2022).

Once it knows how long a line took, it finds the same instruction's earlier misses from which a
prefetch would have been in time. The deltas that cover most misses fill this level, and those
that cover fewer the next.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from lvpsim.hardware.prefetchers import common
from lvpsim.hardware.prefetchers.common import (
    Percent,
    Sets,
    Tags,
    Ways,
    claim,
    find,
    release,
    signed,
    touch,
    victim,
    would_miss,
)
from lvpsim.hardware.prefetchers.interface import Access, Fill, PrefetcherParameters, request
from lvpsim.jit import hook

_PC_BITS = 10
_LINE_BITS = 24
_TIME_BITS = 16
_LATENCY_BITS = 12
_DELTA_BITS = 13
_COUNT_BITS = 4
_PHASE = 1 << _COUNT_BITS  # searches, after which each delta is graded
_TIMELY = 8  # deltas from one search
_OLDEST = 7 << _TIME_BITS - 3  # a greater age is that of an access that ran later, out of order
_TIMESTAMPS = 32  # one for each MSHR and place in the prefetch queue
# A delta's grade gives its fill level. A weak one fills the next level, and can be replaced.
_NONE, _WEAK, _NEXT_LEVEL, _THIS_LEVEL = range(4)
_FIRM = 50  # % coverage above which a delta is not weak
_EARLY = 80  # % coverage above which it fills this level after half a phase


class Parameters(PrefetcherParameters):
    """The sizes of its two tables, and the coverage that each fill level needs."""

    history_sets: Sets = Field(default=8, le=1 << _PC_BITS, description="of the table of misses")
    history_ways: Ways = Field(default=16, description="of each of those")
    instructions: Ways = Field(default=16, description="in the fully associative table of deltas")
    deltas: int = Field(default=16, ge=1, le=64, description="that each instruction tracks")
    degree: int = Field(default=12, ge=1, le=64, description="the most deltas that an access uses")
    threshold: Percent = Field(default=35, description="% coverage above which a delta is used")
    fill_threshold: Percent = Field(
        default=65, description="% coverage above which it fills this level, not the next"
    )
    busy_limit: Percent = Field(
        default=70, description="% of MSHRs in use from which it fills the next level"
    )
    cache_lines: int = Field(
        default=768, ge=1, le=1 << 20, description="of its level, each of which keeps a latency"
    )


class State(NamedTuple):
    """The history of misses, and each instruction's deltas."""

    history: np.ndarray
    heads: np.ndarray
    tags: Tags
    learners: np.ndarray
    deltas: np.ndarray  # each instruction's, in the order in which they are used
    lines: Tags  # these stand for the fields that Berti adds to the cache and its MSHRs
    notes: np.ndarray  # a prefetched line's latency or, if that is 0, the demand that awaits it
    degree: int
    threshold: int
    fill_threshold: int
    busy_limit: int


def storage_bits(p: Parameters) -> int:
    miss = _PC_BITS - common.bits_for(p.history_sets) + _LINE_BITS + _TIME_BITS
    history = p.history_sets * (p.history_ways * miss + common.bits_for(p.history_ways))
    learner = _PC_BITS + _COUNT_BITS + p.deltas * (_DELTA_BITS + _COUNT_BITS + 2)
    deltas = p.instructions * learner + common.bits_for(p.instructions)
    return history + deltas + _TIMESTAMPS * _TIME_BITS + p.cache_lines * _LATENCY_BITS


def build(p: Parameters) -> State:
    history = common.records(p.history_sets * p.history_ways, "pc line cycle")
    history["pc"] = -1
    sets = 1 << common.bits_for(p.cache_lines // 8 + _TIMESTAMPS)
    return State(
        history=history.reshape(p.history_sets, -1),
        heads=np.zeros(p.history_sets, np.int64),
        tags=common.make_tags(1, p.instructions, _PC_BITS),
        learners=common.records(p.instructions, "searches graded"),
        deltas=common.records(p.instructions * p.deltas, "delta covered grade").reshape(
            -1, p.deltas
        ),
        lines=common.make_tags(sets, 8, 58),
        notes=common.records(sets * 8, "latency pc cycle"),
        degree=min(p.degree, p.deltas),
        threshold=p.threshold,
        fill_threshold=p.fill_threshold,
        busy_limit=p.busy_limit,
    )


@hook
def _learner(state: State, pc: int) -> int:
    """An instruction's row in the table of deltas, which is first in, first out."""
    row = find(state.tags, pc)
    if row < 0:
        row = victim(state.tags, pc)
        touch(state.tags, row, pc)
        state.learners[row].searches = state.learners[row].graded = 0
        for way in range(state.deltas.shape[1]):
            entry = state.deltas[row, way]
            entry.delta = entry.covered = entry.grade = 0
    return row


@hook
def _credit(deltas: np.ndarray, row: int, delta: int) -> None:
    """A new delta replaces the one of least coverage among the unused, or else the weak."""
    chosen = -1
    least = _NEXT_LEVEL * _PHASE
    for way in range(deltas.shape[1]):
        entry = deltas[row, way]
        if entry.delta == delta:
            entry.covered = min(entry.covered + 1, _PHASE - 1)
            return
        if entry.grade * _PHASE + entry.covered < least:
            chosen = way
            least = entry.grade * _PHASE + entry.covered
    if chosen >= 0:
        entry = deltas[row, chosen]
        entry.delta = delta
        entry.covered = 1
        entry.grade = _NONE


@hook
def _grade(state: State, row: int) -> None:
    """End a phase, and sort the deltas: the best grade first, then the shortest."""
    deltas = state.deltas
    learner = state.learners[row]
    learner.searches = learner.graded = 0
    for way in range(deltas.shape[1]):
        delta = deltas[row, way].delta
        coverage = 100 * deltas[row, way].covered // _PHASE
        grade = (
            _THIS_LEVEL
            if coverage > state.fill_threshold
            else _NEXT_LEVEL
            if coverage > _FIRM
            else _WEAK
        )
        grade = grade if coverage > state.threshold else _NONE
        learner.graded |= grade != _NONE
        place = way
        while place:
            before = deltas[row, place - 1]
            after = deltas[row, place]
            if before.grade > grade or (before.grade == grade and abs(before.delta) <= abs(delta)):
                break
            after.delta = before.delta
            after.covered = 0
            after.grade = before.grade
            place -= 1
        entry = deltas[row, place]
        entry.delta = delta
        entry.covered = 0
        entry.grade = grade


@hook
def _search(state: State, pc: int, line: int, cycle: int, latency: int) -> None:
    """Credit the deltas that would have brought a line by the cycle of its demand."""
    sets, ways = state.history.shape
    way = state.heads[pc & sets - 1]
    row = -1
    found = 0
    for _ in range(ways):
        way = (way or ways) - 1
        miss = state.history[pc & sets - 1, way]
        if miss.pc != pc or not latency <= cycle - miss.cycle & (1 << _TIME_BITS) - 1 < _OLDEST:
            continue
        delta = signed(line - miss.line, _LINE_BITS)
        if delta == 0 or found == _TIMELY:
            break
        found += 1
        if abs(delta) < 1 << _DELTA_BITS - 1:
            row = row if row >= 0 else _learner(state, pc)
            _credit(state.deltas, row, delta)
    row = find(state.tags, pc) if found else -1
    if row >= 0:
        state.learners[row].searches += 1
        if state.learners[row].searches == _PHASE:
            _grade(state, row)


@hook
def _predict(state: State, row: int, access: Access, requests: np.ndarray) -> None:
    """An instruction with no graded delta goes by the coverage so far, after half a phase."""
    learner = state.learners[row]
    left = state.degree
    if not learner.graded and learner.searches < _PHASE // 2:
        return
    for way in range(state.deltas.shape[1]):
        entry = state.deltas[row, way]
        used = entry.grade != _NONE
        sure = entry.grade == _THIS_LEVEL
        if not learner.graded:
            used = 100 * entry.covered > state.threshold * learner.searches
            sure = 100 * entry.covered > max(_EARLY, state.fill_threshold) * learner.searches
        if used and left:
            request(
                requests, access.line + entry.delta, not sure or access.busy >= state.busy_limit
            )
            left -= 1


@hook
def on_access(state: State, access: Access, requests: np.ndarray) -> None:
    pc = (access.pc >> 1 ^ access.pc >> 4) & (1 << _PC_BITS) - 1
    if would_miss(access):
        slot, known = claim(state.lines, access.line)
        note = state.notes[slot]
        if known and access.prefetched and note.latency:
            _search(state, pc, access.line, access.cycle, note.latency)
            release(state.lines, slot)
        else:
            note.latency = 0
            note.pc = pc
            note.cycle = access.cycle
        row = pc & len(state.heads) - 1
        miss = state.history[row, state.heads[row]]
        miss.pc = pc
        miss.line = access.line & (1 << _LINE_BITS) - 1
        miss.cycle = access.cycle & (1 << _TIME_BITS) - 1
        state.heads[row] = (state.heads[row] + 1) % state.history.shape[1]
    row = find(state.tags, pc)
    if row >= 0:
        _predict(state, row, access, requests)


@hook
def on_fill(state: State, fill: Fill, requests: np.ndarray) -> None:
    slot = find(state.lines, fill.evicted) if fill.evicted >= 0 else -1
    if slot >= 0 and state.notes[slot].latency:
        release(state.lines, slot)
    slot, known = claim(state.lines, fill.line)
    note = state.notes[slot]
    fits = 0 < fill.latency < 1 << _LATENCY_BITS
    if fits and known and not note.latency:
        _search(state, note.pc, fill.line, note.cycle, fill.latency)
    elif fits and fill.prefetched:
        note.latency = fill.latency
        return
    release(state.lines, slot)
