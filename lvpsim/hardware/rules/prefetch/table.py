"""The mined prefetcher: a table of rules, each from a context to the lines that it asks for.

An access looks up its contexts when its instruction moves to another line. A loaded or predicted
value looks up the rules that turn it into an address. Every rule that matches fires, unless its
counter has silenced it.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from lvpsim.hardware.limits import LINE_BITS
from lvpsim.hardware.prefetchers.interface import Access, Fill, Loaded, request
from lvpsim.hardware.rules.prefetch.parameters import (
    COUNTER_BITS,
    DELTA_BITS,
    EVENTS_AFTER_MISS,
    HISTORY_LINE_BITS,
    HISTORY_TAG_BITS,
    OWN_MOVES_AFTER_MISS,
    RETRY,
    WAYS,
    Parameters,
)
from lvpsim.jit import Int, hook, lowest_bit, mix, open_hook, split

# What a context holds beside the PC. ANY has no PC, and VALUE is looked up by a value.
PC, DELTA, DELTAS, WORD, PLACE, ANY, VALUE = range(7)
CONTEXTS = "pc", "delta", "deltas", "word", "place", "any", "value"
PC_MASK = (1 << 52) - 1
REGION = 32  # lines, and the width of a footprint
FAR = 1 << DELTA_BITS - 1  # stands for any delta that does not fit
TRUSTED = 24  # a new rule's counter
_SILENT = 8  # a rule whose counter is below this is silenced


class Action(IntEnum):
    """Which lines a rule asks for."""

    FOOTPRINT = 0  # those at its footprint's bits, counted from the accessed line plus its offset
    ADDRESS = 1  # the one at the address (value << shift) + offset


_ENTRY = np.dtype(
    [
        ("tag", "i8"),  # 0 if it is empty or not yet enabled
        ("offset", "i8"),
        ("footprint", "i8"),
        ("action", "i2"),
        ("shift", "i2"),
        ("count", "i4"),
        ("useful", "i8"),  # the last two are statistics, and take no bits
        ("unused", "i8"),
    ],
    align=True,
)
_HISTORY = np.dtype(
    [("tag", "i8"), ("line", "i8"), ("delta", "i8"), ("moves_to_sample", "i8")], align=True
)
_COUNTS = np.dtype(
    [("samples", "i8"), ("silenced_matches", "i8"), ("events_to_sample", "i8")], align=True
)

# A sample's kind is a set of these bits.
MOVES = 1  # an access at a new line
NEEDS = 2  # an access that missed, or would have without a prefetch
LOADED = 4
FILLED = 8
_SAMPLE = np.dtype(
    [
        ("kind", "i8"),
        ("pc", "i8"),
        ("data", "i8"),  # an address or a value
        ("cycle", "i8"),
        ("extra", "i8"),  # an access's last two deltas, a value's word or a fill's latency
    ],
    align=True,
)
_MOST_SAMPLES = 1 << 19  # between two visits of the sampler


def storage_bits(parameters: Parameters) -> int:
    return parameters.bits_with(parameters.sets)


class State(NamedTuple):
    """The table, and the samples that wait for the mining engine."""

    entries: np.ndarray  # by set, then by way. A request's reason is its entry's place plus 1.
    histories: np.ndarray
    samples: np.ndarray
    counts: np.ndarray  # one record
    tag_bits: int
    unwatched: int  # bits that are clear in the lines that note their rule


def build(parameters: Parameters, online: bool = False) -> State:
    return State(
        entries=np.zeros(parameters.sets * WAYS, _ENTRY),
        histories=np.zeros(parameters.histories, _HISTORY),
        samples=np.zeros(_MOST_SAMPLES if online else 0, _SAMPLE),
        counts=np.zeros(1, _COUNTS),
        tag_bits=parameters.tag_bits,
        unwatched={1: 0, 2: 7 << 5}.get(parameters.level, 31 << 5),
    )


@open_hook
def key_of(context: int, pc: int, feature: int) -> int:
    """Whether a saved table fits depends on this hash, so it is part of the format."""
    hashed = mix((pc & PC_MASK) * (context != ANY) + 1)
    return mix(hashed ^ hashed >> 29 ^ (feature << 3 | context))


@open_hook
def place_of(key: int, sets: int, tag_bits: int) -> tuple[Int, Int]:
    """A context's first entry, and its tag. No tag is 0."""
    row, rest = split(key, sets)
    return WAYS * np.int64(row), np.int64(rest >> np.uint64(64 - tag_bits)) + 1


@hook
def feature_of(context: int, address: int, deltas: int) -> int:
    """What a context holds of an access, beside its PC."""
    if context == DELTA:
        return deltas & 2 * FAR - 1
    if context == WORD:
        return address >> 3 & 7
    if context == PLACE:
        return address >> LINE_BITS & REGION - 1
    return 0 if context == PC else deltas


@hook
def _sample(state: State, kind: int, pc: int, data: int, cycle: int, extra: int) -> None:
    counts = state.counts[0]
    if counts.samples < len(state.samples):
        sample = state.samples[counts.samples]
        sample.kind = kind
        sample.pc = pc & PC_MASK
        sample.data = data
        sample.cycle = cycle
        sample.extra = extra
        counts.samples += 1


@hook
def _fire(state: State, key: int, action: Action, data: int, requests: np.ndarray) -> None:
    """Make the requests of the rules that match. `data` is the accessed line, or the value."""
    first, tag = place_of(key, len(state.entries) // WAYS, state.tag_bits)
    for slot in range(first, first + WAYS):
        entry = state.entries[np.uint64(slot)]
        if entry.tag != tag or entry.action != action:
            continue
        if entry.count < _SILENT:
            state.counts[0].silenced_matches += 1
            if state.counts[0].silenced_matches % RETRY:
                continue
        if action == Action.ADDRESS:
            request(requests, (data << entry.shift) + entry.offset >> LINE_BITS, False, slot + 1)
        else:
            footprint = entry.footprint
            while footprint:
                request(requests, data + entry.offset + lowest_bit(footprint), False, slot + 1)
                footprint &= footprint - 1


@hook
def on_access(state: State, access: Access, requests: np.ndarray) -> None:
    if access.reason:
        entry = state.entries[access.reason - 1]
        entry.useful += 1
        is_watched = access.line & state.unwatched == 0
        entry.count = min(entry.count + is_watched, (1 << COUNTER_BITS) - 1)

    row, rest = split(mix(access.pc), len(state.histories))
    history = state.histories[row]
    tag = np.int64(rest >> np.uint64(64 - HISTORY_TAG_BITS)) + 1
    spare_bits = 64 - HISTORY_LINE_BITS
    delta = access.line - history.line << spare_bits >> spare_bits
    previous = history.delta
    if history.tag != tag:
        delta = previous = FAR
        history.moves_to_sample = 0
    last = delta & 2 * FAR - 1 if abs(delta) < FAR else FAR
    deltas = previous << DELTA_BITS | last

    counts = state.counts[0]
    kind = MOVES if delta else 0
    if access.prefetched or not access.hit:
        kind |= NEEDS
        counts.events_to_sample = EVENTS_AFTER_MISS + 1
        history.moves_to_sample = OWN_MOVES_AFTER_MISS + 1
    if kind and (counts.events_to_sample or history.moves_to_sample):
        _sample(state, kind, access.pc, access.address, access.cycle, deltas)
        counts.events_to_sample = max(counts.events_to_sample - 1, 0)
        history.moves_to_sample = max(history.moves_to_sample - 1, 0)

    if delta:
        history.tag = tag
        history.line = access.line
        history.delta = last
        for context in range(VALUE):
            key = key_of(context, access.pc, feature_of(context, access.address, deltas))
            _fire(state, key, Action.FOOTPRINT, access.line, requests)


@hook
def on_fill(state: State, fill: Fill, requests: np.ndarray) -> None:
    _sample(state, FILLED, 0, fill.line << LINE_BITS, fill.cycle, fill.latency)
    if fill.wasted:
        entry = state.entries[fill.wasted - 1]
        entry.unused += 1
        is_watched = fill.evicted & state.unwatched == 0
        entry.count = max(entry.count - 2 * is_watched, 0)


@hook
def on_value(state: State, loaded: Loaded, requests: np.ndarray) -> None:
    counts = state.counts[0]
    if counts.events_to_sample and not loaded.predicted:
        counts.events_to_sample -= 1
        _sample(state, LOADED, loaded.pc, loaded.value, loaded.cycle, loaded.word)
    _fire(state, key_of(VALUE, loaded.pc, loaded.word), Action.ADDRESS, loaded.value, requests)
