"""The mined prefetcher: a table of rules, each from a context to the lines that it asks for.

A miss, or the first use of a prefetched line, reads its PC's row of the directory, which names up
to four masks. Each gives a context to look up. If no rule fires, those for any PC are tried, and
the starters. A loaded or predicted value looks up the rules that turn it into an address.

Each rule counts its lines that were issued and used. It is silenced while their ratio is too low,
and the bar rises with the load of the memory bus, and while dropped requests wait for a retry.
The lines that await their use also serve as a filter, so that no two rules ask for the same one.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from lvpsim.hardware.limits import LINE_BITS
from lvpsim.hardware.prefetchers.common import records, would_miss
from lvpsim.hardware.prefetchers.interface import (
    DROPPED,
    ISSUED,
    UNUSED,
    Access,
    Fate,
    Fill,
    Loaded,
    request,
)
from lvpsim.hardware.rules.prefetch import history, retries, sampler
from lvpsim.hardware.rules.prefetch.contexts import ANY_PC, HELD, PC_MASK, REPEATS, VALUE, item_of
from lvpsim.hardware.rules.prefetch.history import History, Miss, place_in
from lvpsim.hardware.rules.prefetch.parameters import (
    COUNTER_BITS,
    MASKS,
    PROBE,
    STARTERS,
    WAYS,
    Parameters,
)
from lvpsim.hardware.rules.prefetch.retries import Retries
from lvpsim.hardware.rules.prefetch.sampler import Sampler
from lvpsim.jit import Int, hook, lowest_bit, mix, open_hook, split, top

NO_MASK = -1
PRIOR = 16  # lines that a new rule counts as issued
_IDLE_BUS, _FULL_BUS = 50, 90  # % in use, between which the bar rises
_FULL_BAR = 95  # % accuracy
# One starter asks for strides 1 to 4. The other asks the next level for 6, 8, 12, 16 and 20.
_STARTER_FOOTPRINTS = 0xF, 0x888A0
_STARTER_REPEATS = 1, 3


class Action(IntEnum):
    """Which lines a rule asks for. Bit i of its footprint stands for the number offset + i."""

    DELTAS = 0  # the missed line plus each number
    STRIDES = 1  # the missed line plus each number of its instruction's last delta
    ADDRESS = 2  # the one at the address (value << shift) + offset


_ENTRY = np.dtype(
    [
        ("tag", "i8"),  # 0 if it is empty or not yet enabled
        ("offset", "i8"),
        ("footprint", "i8"),
        ("action", "i1"),
        ("shift", "i1"),
        ("beyond", "?"),
        ("issued", "i2"),
        ("used", "i2"),
        ("useful", "i8"),  # the last two are statistics, and take no bits
        ("unused", "i8"),
    ],
    align=True,
)


class State(NamedTuple):
    """The table, and its sampler."""

    entries: np.ndarray  # by set and way; then the starters. A reason is an entry's place plus 1.
    directory: np.ndarray  # by a hash of the PC, and last for any PC: the masks that have rules
    history: History
    outstanding: np.ndarray  # direct-mapped: the lines that were issued, and their rules
    retries: Retries
    registers: np.ndarray  # one record
    sampler: Sampler
    tag_bits: int
    confidence: int  # %
    fill_confidence: int
    busy_limit: int
    starter: bool
    filters: bool


def storage_bits(parameters: Parameters) -> int:
    return parameters.bits_with(parameters.sizes)


def build(parameters: Parameters, online: bool = False) -> State:
    sizes = parameters.sizes
    entries = np.zeros(sizes.sets * WAYS + STARTERS, _ENTRY)
    starters = entries[-STARTERS:]
    starters["action"] = Action.STRIDES
    starters["offset"] = 1
    starters["footprint"] = _STARTER_FOOTPRINTS
    starters["beyond"] = False, True
    starters["issued"] = starters["used"] = PRIOR
    return State(
        entries=entries,
        directory=np.full((sizes.directory + 1, MASKS), NO_MASK, np.int16),
        history=history.build(sizes),
        outstanding=records(sizes.outstanding, "tag reason beyond"),
        retries=retries.build(sizes.retries),
        registers=records(1, "silenced_matches bar is_busy"),
        sampler=sampler.build(sampler.capacity_of(parameters) if online else 0),
        tag_bits=parameters.tag_bits,
        confidence=round(100 * parameters.confidence),
        fill_confidence=round(100 * parameters.fill_confidence),
        busy_limit=parameters.busy_limit,
        starter=parameters.starter,
        filters=parameters.filters,
    )


@open_hook
def key_of(pc: int, mask: int, items: int) -> int:
    """This and the next two decide whether a saved table fits, so they are part of the format."""
    hashed = mix(mix(pc + 2) >> 12 ^ mask)
    hashed = mix(hashed ^ hashed >> 29 ^ items)
    return mix(hashed ^ hashed >> 32)


@open_hook
def place_of(key: int, sets: int, tag_bits: int) -> tuple[Int, Int]:
    """A context's first entry, and its tag. No tag is 0."""
    row, rest = split(key, sets)
    return WAYS * np.int64(row), np.int64(rest >> np.uint64(64 - tag_bits)) + 1


@open_hook
def directory_row(pc: int, rows: int) -> Int:
    return rows - 1 if pc == ANY_PC else np.int64(top(mix(pc), rows - 1))


@open_hook
def line_of(action: int, number: int, shift: int, data: int, stride: int) -> int:
    """`data` is the missed address, or the value."""
    if action == Action.ADDRESS:
        return (data << shift) + number >> LINE_BITS
    return (data >> LINE_BITS) + (number * stride if action == Action.STRIDES else number)


@hook
def count_issue(counters: Any) -> None:
    counters.issued += 1
    if counters.issued >> COUNTER_BITS:
        counters.issued >>= 1
        counters.used >>= 1


@hook
def count_use(counters: Any) -> None:
    counters.used = min(counters.used + 1, (1 << COUNTER_BITS) - 1)


@hook
def may_fire(state: State, counters: Any) -> bool:
    registers = state.registers[0]
    if 100 * counters.used >= registers.bar * counters.issued:
        return True
    registers.silenced_matches += 1
    return registers.silenced_matches % PROBE == 0


@hook
def _is_sure(state: State, counters: Any) -> bool:
    return 100 * counters.used >= state.fill_confidence * counters.issued


@hook
def must_go_beyond(state: State, counters: Any) -> bool:
    """A doubtful line does less harm in a larger cache, and has longer there to be used."""
    return not _is_sure(state, counters) or state.registers[0].is_busy != 0


@hook
def is_filtered(state: State, line: int, beyond: bool) -> bool:
    """Whether a line has been issued already, for this fill level or a nearer one."""
    row, tag = place_in(state.outstanding, line)
    outstanding = state.outstanding[row]
    return state.filters and outstanding.tag == tag and (beyond or not outstanding.beyond)


@hook
def _fire(state: State, slot: int, data: int, stride: int, requests: np.ndarray) -> bool:
    """Make a rule's requests, unless it is silenced."""
    entry = state.entries[slot]
    if (entry.action == Action.STRIDES and not stride) or not may_fire(state, entry):
        return False
    beyond = entry.beyond or must_go_beyond(state, entry)
    footprint = entry.footprint
    while footprint:
        number = entry.offset + lowest_bit(footprint)
        line = line_of(entry.action, number, entry.shift, data, stride)
        if not is_filtered(state, line, beyond):
            request(requests, line, beyond, slot + 1)
        footprint &= footprint - 1
    return True


@hook
def _fire_all(
    state: State, pc: int, is_value: bool, data: int, miss: Miss, requests: np.ndarray
) -> bool:
    """Look up each context that the directory names. Returns whether any rule fired."""
    has_fired = False
    sets = len(state.entries) // WAYS
    for mask in state.directory[directory_row(pc, len(state.directory))]:
        if mask == NO_MASK or (mask == VALUE) != is_value:
            continue
        first, tag = place_of(key_of(pc, mask, miss.items & HELD[mask]), sets, state.tag_bits)
        for slot in range(first, first + WAYS):
            entry = state.entries[np.uint64(slot)]
            if entry.tag == tag and (entry.action == Action.ADDRESS) == is_value:
                has_fired |= _fire(state, slot, data, miss.stride, requests)
    return has_fired


@hook
def _credit(state: State, line: int) -> None:
    """If a rule has issued this line, count it as used."""
    row, tag = place_in(state.outstanding, line)
    outstanding = state.outstanding[row]
    if outstanding.tag == tag:
        count_use(state.entries[outstanding.reason - 1])
        outstanding.tag = 0


@hook
def _note_eviction(state: State, fate: Fate) -> None:
    """Let an unused line through the filter again. One that leaves the own level is in the next."""
    row, tag = place_in(state.outstanding, fate.line)
    outstanding = state.outstanding[row]
    if state.filters and outstanding.tag == tag:
        outstanding.beyond = True
        if fate.beyond:
            outstanding.tag = 0


@hook
def on_access(state: State, access: Access, requests: np.ndarray) -> None:
    state.registers[0].is_busy = access.busy >= state.busy_limit
    if not would_miss(access):
        sampler.on_hit(state.sampler, access)
        return
    _credit(state, access.line)
    miss = history.add(state.history, access)
    sampler.on_miss(state.sampler, access, miss)
    load = min(max(access.bus - _IDLE_BUS, 0), _FULL_BUS - _IDLE_BUS)
    rise = max(_FULL_BAR - state.confidence, 0) * load // (_FULL_BUS - _IDLE_BUS)
    least = state.fill_confidence if retries.waiting(state.retries) else 0
    state.registers[0].bar = max(state.confidence + rise, least)
    for pc in (access.pc & PC_MASK, ANY_PC):
        if _fire_all(state, pc, False, access.address, miss, requests) and pc != ANY_PC:
            return
    for starter in range(STARTERS if state.starter else 0):
        if item_of(miss.items, REPEATS) >= _STARTER_REPEATS[starter]:
            slot = len(state.entries) - STARTERS + starter
            _fire(state, slot, access.address, miss.stride, requests)


@hook
def on_value(state: State, loaded: Loaded, requests: np.ndarray) -> None:
    sampler.on_value(state.sampler, loaded)
    _fire_all(state, loaded.pc & PC_MASK, True, loaded.value, Miss(loaded.word, 0), requests)


@hook
def on_fill(state: State, fill: Fill, requests: np.ndarray) -> None:
    sampler.on_fill(state.sampler, fill)
    retries.ask_again(state.retries, requests)


@hook
def on_fate(state: State, fate: Fate) -> None:
    entry = state.entries[fate.reason - 1]
    if fate.stage == DROPPED:
        if entry.action != Action.ADDRESS and _is_sure(state, entry):
            retries.add(state.retries, fate.line, fate.reason)
    elif fate.stage == ISSUED:
        _credit(state, fate.line)  # to a rule that had brought it to the next level
        row, tag = place_in(state.outstanding, fate.line)
        state.outstanding[row].tag = tag
        state.outstanding[row].reason = fate.reason
        state.outstanding[row].beyond = fate.beyond
        count_issue(entry)
    elif fate.stage == UNUSED:
        entry.unused += 1
        _note_eviction(state, fate)
    else:
        entry.useful += 1
        sampler.on_use(state.sampler, fate.line, fate.latency)
