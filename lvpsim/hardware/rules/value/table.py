"""The rule table: mined patterns in bounded, tagged hardware.

Rules with a PC share one 4-way array, which is read once for each path length; the longest
match predicts. A rule points at a constant or at a shape. A shape may also be a rule for any load,
which predicts when no rule with a PC does. Shapes test a load's history, and histories go only to
loads that need them. A wrong value silences its rule until it would have been right again.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lvpsim.hardware.limits import MAX_IN_FLIGHT
from lvpsim.hardware.predictors.interface import PATH_STEP, TICKETS, Load, Outcome
from lvpsim.hardware.rules.value.contents import Action, Contents
from lvpsim.hardware.rules.value.history import (
    EQUAL,
    RUNS,
    VALUES,
    extrapolate,
    matches_of_8,
    push,
    row_length,
    run_limits,
)
from lvpsim.hardware.rules.value.parameters import USEFUL_BITS, WAYS, Parameters
from lvpsim.hardware.rules.value.rule import Rule, Shape
from lvpsim.jit import Int, choose, hook, kernel, lowest_bit, mix, split, top

_EACH_WAY = 0x0001000100010001  # a set's four tags are the 16-bit fields of one word
_TOPS = ~0x7FFF7FFF7FFF7FFF
_VALID = 1 << 15
_USEFUL = (1 << USEFUL_BITS) - 1
_NOTE = np.dtype(
    [
        ("own_value", "i8"),
        ("any_value", "i8"),
        ("own", "u4"),  # the entry of the rule with a PC that matched
        ("any", "u2"),  # the entry of the rule for any load that matched
        ("thwarted", "?"),  # whether a rule with this PC found its shape not to match
    ],
    align=True,
)
_ENTRY = np.dtype(
    [("constant", "i8"), ("rule", "i4"), ("action", "u1"), ("shape", "u1"), ("count", "i2")],
    align=True,
)
_NONE = 64  # the entry that stands for no rule; before it are those of the rules for any load


class State(NamedTuple):
    """Rules are numbered from 1, in the order given. An entry without one has rule 0."""

    tags: np.ndarray  # by set
    entries: np.ndarray  # by shape, then _NONE, then by set and way
    contexts: np.ndarray  # a path mask and a multiplier for each, longest first
    tests: np.ndarray  # by instances in flight, shape // 8, field of Test and shape % 8
    portable: np.ndarray  # a bit for each shape that is a rule for any load
    history_tags: np.ndarray
    histories: np.ndarray  # the last word of a row counts its usefulness
    notes: np.ndarray  # what each value in flight matched
    tag_shift: int
    history_tag_mask: int
    depth: int
    limits: int
    sure: int  # the count at which a rule predicts


def storage_bits(parameters: Parameters) -> int:
    return parameters.other_bits + parameters.rules * parameters.rule_bits


def path_mask(length: int) -> int:
    """The bits of a path that depend on only so many branches."""
    return (1 << PATH_STEP * length) - 1


def _signed(words: Sequence[Any]) -> np.ndarray:
    return np.array(words, np.uint64).view(np.int64)


def _contexts(lengths: Sequence[int]) -> np.ndarray:
    """Saved tables must land in the same sets, so these multipliers are part of their format."""
    words = [(path_mask(n), pow(0x2545F4914F6CDD1D, n + 1, 1 << 64)) for n in lengths]
    return _signed(words).reshape(-1, 2)


@hook
def _locate(key: int, path: int, context: np.ndarray, sets: int, shift: int) -> tuple[Int, Int]:
    """The set and tag of a context."""
    row, rest = split((key ^ path & context[0]) * context[1], sets)
    return row, np.int64(rest >> np.uint64(shift & 63))


@hook
def _first_way(tags: int, tag: int) -> int:
    """A word whose lowest set bit is the top one of the first way that holds the tag."""
    differ = tags ^ tag * _EACH_WAY
    return (differ - _EACH_WAY) & ~differ & _TOPS


@kernel
def _place(
    keys: np.ndarray, paths: np.ndarray, contexts: np.ndarray, sets: int, shift: int
) -> np.ndarray:
    places = np.empty((2, len(keys)), np.int64)
    for i in range(len(keys)):
        places[0, i], places[1, i] = _locate(keys[i], paths[i], contexts[i], sets, shift)
    return places


def place(p: Parameters, keys: np.ndarray, lengths: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """The sets and tags of rules with a PC."""
    contexts = _contexts(range(64 // PATH_STEP + 1))[lengths]
    paths = paths.astype(np.int64)
    return _place(keys, paths, contexts, p.rules // WAYS, 64 - p.tag_bits)


@functools.lru_cache(256)
def _test(shape: Shape, p: Parameters) -> np.ndarray:
    return np.transpose(shape.test(p, MAX_IN_FLIGHT))


def write(state: State, p: Parameters, contents: Contents) -> np.ndarray:
    """Lay rules out, all still without numbers, and return their entries.

    Raises ValueError if they do not fit.
    """
    shapes, rules = contents
    constants = len(np.unique(rules["constant"][rules["action"] == Action.CONSTANT]))
    if len(shapes) > p.shapes * (p.histories > 0) or constants > p.constants:
        raise ValueError(f"{len(shapes)} shapes and {constants} constants do not fit")
    own = np.flatnonzero(~rules["any_load"])
    sets, tags = place(p, contents.keys()[own], rules["path_length"][own], rules["path"][own])
    order = np.argsort(sets, kind="stable")
    ways = (np.arange(len(own)) - np.searchsorted(sets[order], sets[order]))[np.argsort(order)]
    if ways.max(initial=0) >= WAYS:
        raise ValueError(f"rule {own[np.argmax(ways >= WAYS)] + 1} finds its set full")
    slots = rules["shape"].copy()
    state.portable[0] = sum(1 << shape for shape in set(np.delete(slots, own).tolist()))
    slots[own] = _NONE + 1 + sets * WAYS + ways
    state.tags[:] = 0
    state.tags.view(np.uint16)[sets * WAYS + ways] = tags
    state.entries[:] = 0
    state.entries["count"] = state.sure
    for name in ("action", "constant", "shape"):
        state.entries[name][slots] = rules[name]
    for i, shape in enumerate(shapes):
        state.tests[:, i // 8, :, i % 8] = _test(shape, p)
    return slots


def build(parameters: Parameters, rules: Sequence[Rule] = ()) -> State:
    """Raises ValueError if the rules do not fit."""
    p = parameters
    for number, rule in enumerate(rules, 1):
        if rule.path_length not in p.path_lengths or (rule.shape and not rule.shape.fits(p)):
            raise ValueError(f"rule {number} needs a longer history or another path length")
    state = State(
        tags=np.zeros(p.rules // WAYS, np.int64),
        entries=np.zeros(_NONE + 1 + p.rules, _ENTRY),
        contexts=_contexts(p.path_lengths[::-1]),
        tests=np.zeros((MAX_IN_FLIGHT + 1, -(-p.shapes // 8), 4, 8), np.int64),
        portable=np.zeros(1, np.int64),
        history_tags=np.zeros(max(p.histories // WAYS, 1), np.int64),
        histories=np.zeros((p.histories, row_length(p.depth) + 1), np.int64),
        notes=np.zeros(TICKETS, _NOTE),
        tag_shift=64 - p.tag_bits,
        history_tag_mask=(1 << p.history_tag_bits) - 1,
        depth=p.depth,
        limits=run_limits(p.run_bits, p.oldest),
        sure=(1 << p.counter_bits) - 1,
    )
    slots = write(state, p, Contents.of(rules))
    state.entries["rule"][slots] = np.arange(len(rules)) + 1
    return state


@hook
def _history_tag(state: State, key: int) -> int:
    return key & state.history_tag_mask | _VALID


@hook
def _find_history(state: State, key: int) -> int:
    """The row of a load's history, or -1."""
    row = top(key, len(state.history_tags))
    ways = _first_way(state.history_tags[row], _history_tag(state, key))
    return np.int64(row) * WAYS + (lowest_bit(ways) >> 4) if ways else -1


@hook
def _follow(state: State, row: int, shape: int, in_flight: int) -> int:
    """The value that a shape gives."""
    history = state.histories[np.uint64(row)]
    source = state.tests[np.uint64(in_flight), np.uint64(shape >> 3), 3, shape & 7]
    earlier = history[np.uint64(VALUES + source)]
    return extrapolate(history, in_flight) if source == state.depth else earlier


@hook
def _own_entry(state: State, load: Load, passed: int) -> tuple[Int, bool]:
    """The longest rule with this PC that matches, and whether one with a shape did not."""
    thwarted = False
    for i in range(len(state.contexts)):
        row, tag = _locate(load.key, load.path, state.contexts[i], len(state.tags), state.tag_shift)
        tags = state.tags[row]
        while _first_way(tags, tag):
            way = lowest_bit(_first_way(tags, tag)) >> 4
            slot = np.uint64(_NONE + 1 + np.int64(row) * WAYS + way)
            entry = state.entries[slot]
            if entry.rule == 0:
                break
            if (entry.action == Action.CONSTANT) | (passed >> (entry.shape & 63) & 1 != 0):
                return slot, thwarted
            thwarted = True
            tags = tags ^ 1 << 16 * way
    return np.uint64(_NONE), thwarted


@hook
def predict(state: State, load: Load) -> tuple[int, int]:
    note = state.notes[load.ticket]
    row = _find_history(state, load.key)
    passed: Int = np.int64(0)  # a bit for each shape that the load's history has
    portable = portable_value = 0
    note.any = _NONE
    if row >= 0:
        history = state.histories[np.uint64(row)]
        tests = state.tests[np.uint64(load.in_flight)]
        for group in range(len(tests)):
            passed |= matches_of_8(history[EQUAL], history[RUNS], tests[group]) << 8 * group
        if passed & state.portable[0]:
            note.any = shape = lowest_bit(passed & state.portable[0])
            note.any_value = portable_value = _follow(state, row, shape, load.in_flight)
            entry = state.entries[np.uint64(shape)]
            portable = entry.rule * (entry.count == state.sure)
    slot, thwarted = _own_entry(state, load, passed)
    entry = state.entries[slot]
    value = entry.constant
    if entry.action == Action.SHAPE:
        value = _follow(state, row, entry.shape, load.in_flight)
    note.own = slot
    note.own_value = value
    note.thwarted = thwarted
    predicts = (entry.rule != 0) & (entry.count == state.sure)
    return choose(predicts, entry.rule, portable), choose(predicts, value, portable_value)


@hook
def _train(state: State, slot: int, right: bool) -> None:
    entry = state.entries[np.uint64(slot)]
    entry.count = min(entry.count + 1, state.sure) * right


@hook
def _allocate(state: State, load: Load, value: int, needed: bool) -> None:
    """Start a history in place of a useless one, or wear a useful one down."""
    key = load.key
    chance = np.uint64(mix(load.number)) >> np.uint64(58)
    row = top(key, len(state.history_tags))
    useful = np.uint64(state.histories.shape[1] - 1)
    way = chance & np.uint64(WAYS - 1)
    empty = _first_way(state.history_tags[row], 0)
    if empty:
        way = np.uint64(lowest_bit(empty) >> 4)
    elif np.int64(chance) >= (16 if needed else 4):
        return
    history = state.histories[row * np.uint64(WAYS) + way]
    if history[useful]:
        history[useful] -= 1
        return
    shift = 16 * np.int64(way)
    others = state.history_tags[row] & ~(0xFFFF << shift)
    state.history_tags[row] = others | _history_tag(state, key) << shift
    history[RUNS] = 0
    history[useful] = 1
    push(history, state.depth, value, state.limits)


@hook
def update(state: State, load: Load, outcome: Outcome) -> None:
    note = state.notes[load.ticket]
    own = np.int64(note.own)
    thwarted = note.thwarted
    own_right = (own != _NONE) & (note.own_value == outcome.value)
    _train(state, own, own_right)
    served = own_right & (state.entries[np.uint64(own)].action == Action.CONSTANT)
    portable_right = False
    if note.any != _NONE:
        portable_right = note.any_value == outcome.value
        _train(state, note.any, portable_right)
    row = _find_history(state, load.key)
    if row >= 0:
        history = state.histories[np.uint64(row)]
        useful = np.uint64(state.histories.shape[1] - 1)
        regular = push(history, state.depth, outcome.value, state.limits) != 0
        earned = (own_right | portable_right) & (not served)
        history[useful] = choose(earned, _USEFUL, max(history[useful], regular & (not served)))
    elif thwarted | (state.portable[0] != 0) & (not served):
        _allocate(state, load, outcome.value, thwarted)
