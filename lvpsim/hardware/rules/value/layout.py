"""The value table's arrays, and where each rule lies in them."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lvpsim.hardware.limits import MAX_IN_FLIGHT
from lvpsim.hardware.predictors.interface import PATH_STEP, TICKETS
from lvpsim.hardware.rules.value import recent, sampler
from lvpsim.hardware.rules.value.contents import Action, Contents
from lvpsim.hardware.rules.value.history import row_length, run_limits
from lvpsim.hardware.rules.value.parameters import (
    ITEM_BITS,
    LAG_SETS,
    MOST_ITEMS,
    WAYS,
    Parameters,
)
from lvpsim.hardware.rules.value.rule import Rule, Shape
from lvpsim.jit import Int, hook, kernel, split

NONE = 64  # the entry that stands for no rule; before it are those of the rules for any load
_WILDCARD_MULTIPLIER = 0x5851F42D4C957F2D  # part of the format of saved tables
_ENTRY = np.dtype(
    [
        ("constant", "i8"),
        ("rule", "i4"),
        ("action", "u1"),
        ("shape", "u1"),
        ("distance", "u1"),
        ("count", "i1"),
        ("caution", "i1"),
        ("has_witness", "?"),
        ("tries", "u2"),  # these three tallies are part of the miner
        ("misses", "u2"),
        ("earned", "i4"),
    ],
    align=True,
)
_WAY = np.dtype([("lags", "i4"), ("tag", "u2"), ("is_used", "?")], align=True)
_WITNESS = np.dtype([("producer", "i8"), ("branches", "i8", (MOST_ITEMS, 2))], align=True)
_NOTE = np.dtype(
    [
        ("own_operand", "i8"),  # the value, the address, or what the copy adds
        ("any_value", "i8"),
        ("own", "u4"),  # the entry of the rule with a PC that matched,
        ("rule", "i4"),  # and that rule, which may have left it by the time of the update
        ("snapshot", "i2"),  # the sampler's, or -1
        ("any", "u1"),  # the entry of the rule for any load that matched
        ("rank", "u1"),  # of the context that matched
        ("action", "u1"),
        ("distance", "u1"),
        ("reads", "?"),  # whether it asked for an early read
        ("thwarted", "u1"),  # a bit for each history in which a rule found its shape not to match
    ],
    align=True,
)


class State(NamedTuple):
    """Rules are numbered from 1, in the order given. An entry without one has rule 0."""

    tags: np.ndarray  # by set
    entries: np.ndarray  # by shape, then NONE, then by set and way
    witnesses: np.ndarray  # by entry, for people: PCs behind its copy and its wildcard path
    contexts: np.ndarray  # a path mask and a multiplier for each, longest first
    tests: np.ndarray  # by instances in flight, shape // 8, field of Test and shape % 8
    near_lags: np.ndarray  # a bit for each that some rule uses
    portable: np.ndarray  # a bit for each shape that is a rule for any load
    history_tags: np.ndarray
    histories: np.ndarray  # the last word of a row counts its usefulness
    notes: np.ndarray  # what each value in flight matched
    recent: recent.Recent
    sampler: sampler.Sampler
    tag_shift: int
    history_tag_mask: int
    has_address_histories: bool
    depth: int
    limits: int
    sure: int  # the count at which a rule predicts
    odds_bits: int
    most_caution: int
    seed: int


class Places(NamedTuple):
    """Where rules with a PC belong, and where the entries for their PCs alone do."""

    sets: np.ndarray
    tags: np.ndarray
    pc_sets: np.ndarray
    pc_tags: np.ndarray
    named_lags: np.ndarray


def path_mask(length: int) -> int:
    """The bits of a path that depend on only so many branches."""
    return (1 << PATH_STEP * length) - 1


def _signed(words: Sequence[Any]) -> np.ndarray:
    return np.array(words, np.uint64).view(np.int64)


@functools.cache
def contexts_of(lengths: tuple[int, ...]) -> np.ndarray:
    """Saved tables must land in the same sets, so these multipliers are part of their format."""
    words = [(path_mask(n), pow(0x2545F4914F6CDD1D, n + 1, 1 << 64)) for n in lengths]
    return _signed(words).reshape(-1, 2)


@hook
def path_hash(key: int, path: int, context: np.ndarray) -> int:
    return (key ^ path & context[0]) * context[1]


@hook
def wildcard_hash(key: int, lags: int, items: int) -> int:
    return (key ^ lags << MOST_ITEMS * ITEM_BITS ^ items) * _WILDCARD_MULTIPLIER


@hook
def locate(hashed: int, sets: int, shift: int) -> tuple[Int, Int]:
    """The set and tag of a context."""
    row, rest = split(hashed, sets)
    return row, np.int64(rest >> np.uint64(shift & 63))


@kernel
def _place(
    keys: np.ndarray, rules: np.ndarray, contexts: np.ndarray, sets: int, shift: int
) -> np.ndarray:
    places = np.empty((4, len(keys)), np.int64)
    for i, rule in enumerate(rules):
        hashed = path_hash(keys[i], rule.path, contexts[rule.path_length])
        if rule.lags:
            hashed = wildcard_hash(keys[i], rule.lags, rule.path)
        places[0, i], places[1, i] = locate(hashed, sets, shift)
        places[2, i], places[3, i] = locate(path_hash(keys[i], 0, contexts[0]), sets, shift)
    return places


def places_of(p: Parameters, contents: Contents) -> Places:
    contexts = contexts_of(tuple(range(64 // PATH_STEP + 1)))
    sizes = p.rules // WAYS, 64 - p.tag_bits
    places = _place(contents.keys(), contents.rules, contexts, *sizes)
    return Places._make([*places, contents.named_lags(p)])


def empty_ways(p: Parameters) -> np.ndarray:
    return np.zeros((p.rules // WAYS, WAYS), _WAY)


@hook
def _free_way(ways: np.ndarray) -> int:
    way = 0
    while way < WAYS and ways[way].is_used:
        way += 1
    return way


@hook
def _use(way: Any, tag: int, lags: int) -> None:
    way.is_used = True
    way.tag = tag
    way.lags = lags


@hook
def take_way(ways: np.ndarray, places: Places, i: int) -> int:
    """Give the i-th rule a way, and its lags one unless they have it. Returns its entry, or -1."""
    own = ways[places.sets[i]]
    lags = places.named_lags[i]
    if lags:
        of_pc = ways[places.pc_sets[i]]
        lag_sets = 0
        is_named = False
        for way in of_pc:
            if way.lags and way.tag == places.pc_tags[i]:
                lag_sets += 1
                is_named |= way.lags == lags
        if not is_named:
            after = _free_way(own) + (places.sets[i] == places.pc_sets[i])
            if lag_sets == LAG_SETS or _free_way(of_pc) == WAYS or after >= WAYS:
                return -1
            _use(of_pc[_free_way(of_pc)], places.pc_tags[i], lags)
    way = _free_way(own)
    if way == WAYS:
        return -1
    _use(own[way], places.tags[i], 0)
    return NONE + 1 + places.sets[i] * WAYS + way


@kernel
def _fill(rules: np.ndarray, places: Places, ways: np.ndarray) -> np.ndarray:
    """Each rule's entry, or -1 if it finds no room."""
    slots = np.empty(len(rules), np.int64)
    for i, rule in enumerate(rules):
        slots[i] = rule["shape"] if rule.any_load else take_way(ways, places, i)
    return slots


@functools.lru_cache(256)
def _test(shape: Shape, p: Parameters) -> np.ndarray:
    return np.transpose(shape.test(p, MAX_IN_FLIGHT))


def write(
    state: State, p: Parameters, contents: Contents, written: Sequence[Shape] = ()
) -> np.ndarray:
    """Lay rules out, all still without numbers, and return their entries.

    `written` are the shapes that the table holds already. Raises ValueError if they do not fit.
    """
    shapes, rules = contents
    constants = int(contents.pooled(p).entries.sum())
    if len(shapes) > p.shapes * (p.histories > 0) or constants > p.constants:
        raise ValueError(f"{len(shapes)} shapes and {constants} constants do not fit")
    ways = empty_ways(p)
    slots = _fill(rules, places_of(p, contents), ways)
    if slots.min(initial=0) < 0:
        raise ValueError(f"rule {np.argmin(slots) + 1} finds its set full")
    is_own = ~rules["any_load"]
    state.portable[0] = sum(1 << shape for shape in set(slots[~is_own].tolist()))
    near_lags = np.unique(rules["lags"] - contents.named_lags(p)).tolist()
    state.near_lags[0] = sum(1 << lag for lag in near_lags if lag)
    state.tags.view(np.uint16)[:] = ways["tag"].ravel()
    state.entries.view(np.uint8)[:] = 0
    state.entries["count"] = state.sure
    for name in ("action", "constant", "shape", "distance"):
        state.entries[name][slots] = rules[name]
    has_lags = np.flatnonzero(ways["lags"])
    state.entries["action"][NONE + 1 + has_lags] = Action.LAGS
    state.entries["constant"][NONE + 1 + has_lags] = ways["lags"].ravel()[has_lags]
    for i, shape in enumerate(shapes):
        if i >= len(written) or shape is not written[i]:
            state.tests[:, i // 8, :, i % 8] = _test(shape, p)
    return slots


def build(parameters: Parameters, rules: Sequence[Rule] = (), online: bool = False) -> State:
    """Raises ValueError if the rules do not fit. Only a table that is mined `online` samples."""
    p = parameters
    for number, rule in enumerate(rules, 1):
        if not rule.fits(p):
            raise ValueError(
                f"rule {number} needs a longer history or reach, or another stream or path"
            )
    state = State(
        tags=np.zeros(p.rules // WAYS, np.int64),
        entries=np.zeros(NONE + 1 + p.rules, _ENTRY),
        witnesses=np.zeros(NONE + 1 + p.rules, _WITNESS),
        contexts=contexts_of(tuple(p.path_lengths[::-1])),
        tests=np.zeros((MAX_IN_FLIGHT + 1, -(-p.shapes // 8), 4, 8), np.int64),
        near_lags=np.zeros(1, np.int64),
        portable=np.zeros(1, np.int64),
        history_tags=np.zeros(max(p.histories // WAYS, 1), np.int64),
        histories=np.zeros((p.histories, row_length(p.depth) + 1), np.int64),
        notes=np.zeros(TICKETS, _NOTE),
        recent=recent.build(p),
        sampler=sampler.build(p, online),
        tag_shift=64 - p.tag_bits,
        history_tag_mask=(1 << p.history_tag_bits) - 1,
        has_address_histories="addresses" in p.streams,
        depth=p.depth,
        limits=run_limits(p.run_bits, p.oldest),
        sure=(1 << p.counter_bits) - 1,
        odds_bits=p.odds.bit_length() - 1,
        most_caution=(1 << p.caution_bits) - 1,
        seed=p.seed,
    )
    slots = write(state, p, Contents.of(rules))
    state.entries["rule"][slots] = np.arange(len(rules)) + 1
    return state
