"""The table of histories. They go only to loads that need them, for values or for addresses."""

import numpy as np

from lvpsim.hardware.predictors.interface import Load
from lvpsim.hardware.rules.value.history import EQUAL, RUNS, VALUES, extrapolate, matches, push
from lvpsim.hardware.rules.value.layout import State
from lvpsim.hardware.rules.value.parameters import USEFUL_BITS, WAYS
from lvpsim.jit import choose, hook, lowest_bit, mix, top

_EACH_WAY = 0x0001000100010001  # a set's four tags are the 16-bit fields of one word
_TOPS = ~0x7FFF7FFF7FFF7FFF
_VALID = 1 << 15
_USEFUL = (1 << USEFUL_BITS) - 1
OF_ADDRESSES = 0x6A09E667F3BCC909  # tells the key of a load's addresses from that of its values


@hook
def first_way(tags: int, tag: int) -> int:
    """A word whose lowest set bit is the top one of the first way that holds the tag."""
    differ = tags ^ tag * _EACH_WAY
    return (differ - _EACH_WAY) & ~differ & _TOPS


@hook
def key_of(load: Load, of_addresses: bool) -> int:
    return load.key ^ OF_ADDRESSES * of_addresses


@hook
def _tag(state: State, key: int) -> int:
    return key & state.history_tag_mask | _VALID


@hook
def find(state: State, key: int) -> int:
    """The row of a history, or -1."""
    row = top(key, len(state.history_tags))
    ways = first_way(state.history_tags[row], _tag(state, key))
    return np.int64(row) * WAYS + (lowest_bit(ways) >> 4) if ways else -1


@hook
def has_shape(state: State, row: int, shape: int, in_flight: int) -> bool:
    history = state.histories[np.uint64(row)]
    test = state.tests[np.uint64(in_flight), np.uint64(shape >> 3), :, shape & 7]
    return matches(history[EQUAL], history[RUNS], test[0], test[1], test[2])


@hook
def follow(state: State, row: int, shape: int, in_flight: int) -> int:
    """The value that a shape gives."""
    history = state.histories[np.uint64(row)]
    source = state.tests[np.uint64(in_flight), np.uint64(shape >> 3), 3, shape & 7]
    earlier = history[np.uint64(VALUES + source)]
    return extrapolate(history, in_flight) if source == state.depth else earlier


@hook
def learn(state: State, row: int, value: int, earned: bool, served: bool) -> None:
    """`served` says that a rule with no need of this history was right."""
    history = state.histories[np.uint64(row)]
    useful = np.uint64(state.histories.shape[1] - 1)
    regular = push(history, state.depth, value, state.limits) != 0
    history[useful] = choose(earned, _USEFUL, max(history[useful], regular & (not served)))


@hook
def allocate(state: State, load: Load, key: int, value: int, needed: bool) -> None:
    """Start a history in place of a useless one, or wear a useful one down."""
    chance = np.uint64(mix(load.number)) >> np.uint64(58)
    row = top(key, len(state.history_tags))
    useful = np.uint64(state.histories.shape[1] - 1)
    way = chance & np.uint64(WAYS - 1)
    empty = first_way(state.history_tags[row], 0)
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
    state.history_tags[row] = others | _tag(state, key) << shift
    history[RUNS] = 0
    history[useful] = 1
    push(history, state.depth, value, state.limits)
