"""A window's words grouped by context, and the candidate rules of each group."""

import functools
from typing import Any, NamedTuple

import numpy as np

from lvpsim.hardware.rules.value.contents import Action
from lvpsim.hardware.rules.value.history import matches
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.hardware.rules.value.rule import Shape, Test
from lvpsim.hardware.rules.value.table import path_mask
from lvpsim.jit import hook, kernel, lowest_bit
from lvpsim.mining.query import Work
from lvpsim.sources.sampling import grouped
from lvpsim.sources.value.window import Replay, ValueWindow

MASKS = np.array([path_mask(length) for length in range(33)], np.uint64)
COUNTED = np.dtype(  # an action in a context, and how it did there
    [(name, "i8") for name in ("context", "action", "shape", "constant", "matches", "right")]
)


class Floor(NamedTuple):
    """What a rule must reach to be chosen."""

    support: int
    confidence: float


def floor_of(p: Parameters) -> Floor:
    return Floor(p.min_support, float(p.confidence))


@hook
def passes(floor: Floor, matched: float, right: float) -> bool:
    return right >= floor.support and right >= floor.confidence * matched


def by_context(window: ValueWindow, p: Parameters, work: Work) -> np.ndarray:
    """An order of the rows in which every context, at every path length, is a range."""
    path = window.path.view(np.uint64)
    below = 0
    key: np.ndarray = np.zeros_like(path)
    for bits in (path_mask(length).bit_length() for length in p.path_lengths[1:]):
        key = key << (bits - below) | (path & ((1 << bits) - 1)) >> below
        below = bits
    work.add(len(key) * (2 * -(-below // 16) + 4))  # as a radix sort
    order = np.argsort(key)
    return grouped(window.load[order], order, len(window.loads))[1]


def ranges(load: np.ndarray, path: np.ndarray, p: Parameters, least: int) -> np.ndarray:
    """Rows of (start, stop, path length) for the contexts of `least` rows or more."""
    groups = []
    for length in p.path_lengths:
        masked = path.view(np.uint64) & path_mask(length)
        cuts = np.flatnonzero((load[1:] != load[:-1]) | (masked[1:] != masked[:-1])) + 1
        bounds = np.concatenate([[0], cuts, [len(load)]])
        large = np.flatnonzero(np.diff(bounds) >= least)
        groups.append(
            np.column_stack([bounds[large], bounds[large + 1], np.full(len(large), length)])
        )
    return np.concatenate(groups)


_test = functools.lru_cache(1 << 12)(Shape.test)


def test_of(shape: Shape, p: Parameters, replay: Replay) -> Test:
    return _test(shape, p, 1 << max(int(replay.in_flight.max(initial=0)), 32).bit_length())


@hook
def _outcome(test: Test, replay: Replay, i: int) -> tuple[bool, bool]:
    k = replay.in_flight[i]
    match = matches(replay.equal[i], replay.runs[i], test.care[k], test.bits[k], test.shortfall[k])
    return match, match & (replay.right[i] >> test.source[k] & 1 != 0)


@kernel
def mark(test: Test, replay: Replay, bit: int, matched: np.ndarray, right: np.ndarray) -> tuple:
    """Set a bit where a shape matches and where it is also right, and count both."""
    n_matched = n_right = 0
    for i in range(len(matched)):
        match, is_right = _outcome(test, replay, i)
        matched[i] |= match << bit
        right[i] |= is_right << bit
        n_matched += match
        n_right += is_right
    return n_matched, n_right


@kernel
def apply(test: Test, replay: Replay) -> tuple[np.ndarray, np.ndarray]:
    """Where a shape matches, and where it is also right."""
    matched = np.empty(len(replay.equal), np.bool_)
    right = np.empty(len(replay.equal), np.bool_)
    for i in range(len(matched)):
        matched[i], right[i] = _outcome(test, replay, i)
    return matched, right


@kernel
def trusted(matched: np.ndarray, right: np.ndarray, groups: np.ndarray, floor: Floor) -> np.ndarray:
    """The right rows that lie in a context where the shape passes the floor."""
    out = np.zeros(len(right), np.bool_)
    for start, stop, _ in groups:
        n_matched = n_right = 0
        for i in range(np.uint64(start), np.uint64(stop)):
            n_matched = n_matched + matched[i]
            n_right = n_right + right[i]
        if passes(floor, n_matched, n_right):
            for i in range(np.uint64(start), np.uint64(stop)):
                out[i] = right[i]
    return out


@hook
def _note(counted: Any, context: int, action: Action, matches: int, right: int) -> None:
    counted.context = context
    counted.action = action.value
    counted.matches = matches
    counted.right = right


@kernel
def constant_candidates(value: np.ndarray, groups: np.ndarray, floor: Floor) -> np.ndarray:
    """The value that dominates each context, where it passes the floor."""
    out = np.zeros(len(groups), COUNTED)
    found = 0
    for group, (start, stop, _) in enumerate(groups):
        leader = lead = right = 0  # Boyer and Moore's majority vote
        for x in value[start:stop]:
            leader = x if lead == 0 else leader
            lead += 1 if x == leader else -1
        for x in value[start:stop]:
            right += x == leader
        if passes(floor, stop - start, right):
            _note(out[found], group, Action.CONSTANT, stop - start, right)
            out[found].constant = leader
            found += 1
    return out[:found]


@kernel
def shape_candidates(
    matched: np.ndarray, right: np.ndarray, groups: np.ndarray, floor: Floor
) -> np.ndarray:
    """The shapes that pass the floor in each context, given a bit for each shape in each row."""
    found = []
    n_matched = np.zeros(64, np.int64)
    n_right = np.zeros(64, np.int64)
    for group, (start, stop, _) in enumerate(groups):
        n_matched[:] = n_right[:] = 0
        for i in range(start, stop):
            shapes = matched[i]
            while shapes:
                shape = lowest_bit(shapes)
                n_matched[shape] += 1
                n_right[shape] += right[i] >> shape & 1
                shapes &= shapes - 1
        for shape in range(64):
            if passes(floor, n_matched[shape], n_right[shape]):
                found.append((group, shape, n_matched[shape], n_right[shape]))
    out = np.zeros(len(found), COUNTED)
    for i, (group, shape, support, hits) in enumerate(found):
        _note(out[i], group, Action.SHAPE, support, hits)
        out[i].shape = shape
    return out
