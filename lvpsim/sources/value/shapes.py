"""Choosing the shape table from the candidates."""

from collections.abc import Sequence

import numpy as np

from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.hardware.rules.value.rule import Shape
from lvpsim.mining.query import Work
from lvpsim.sources.sampling import scattered
from lvpsim.sources.value import contexts
from lvpsim.sources.value.contexts import Floor
from lvpsim.sources.value.window import Histories, Replay, ValueWindow, replay

_NEARLY = 0.98
_NEARBY = 0.8  # of the confidence floor, with one instance more or fewer in flight


def _bitmap(flags: np.ndarray) -> np.ndarray:
    packed = np.zeros(-(-len(flags) // 64), np.uint64)
    packed.view(np.uint8)[: -(-len(flags) // 8)] = np.packbits(flags)
    return packed


def _ranked(
    matched: np.ndarray, right: np.ndarray, free: np.ndarray, floor: Floor, guards: np.ndarray
) -> np.ndarray:
    """The bitmaps that pass the floor in the free rows, from the most often right down.

    Of those that are nearly the best, the one with most equalities comes first. In a very regular
    window a shape that tests nothing does best, and is the first to fail outside it.
    """
    gains = np.bitwise_count(right & free).sum(axis=1, dtype=np.int64)
    matches = np.bitwise_count(matched & free).sum(axis=1)
    passing = np.flatnonzero(gains >= np.maximum(floor.support, floor.confidence * matches))
    leading = gains[passing] >= _NEARLY * gains[passing].max(initial=0)
    return passing[np.lexsort((-gains[passing], -guards[passing] * leading))]


def _travels(shape: Shape, nearby: Sequence[Replay], p: Parameters) -> bool:
    """A rule for any load must not owe its hits to the number in flight.

    With 2 in flight, the last known value happens to predict a cycle of 3.
    """
    flags = (contexts.apply(contexts.test_of(shape, p, rows), rows) for rows in nearby)
    counts = (map(np.count_nonzero, pair) for pair in flags)
    return all(right >= _NEARBY * p.confidence * matches for matches, right in counts)


def choose_shapes(
    candidates: Sequence[Shape],
    window: ValueWindow,
    h: Histories,
    order: np.ndarray,
    p: Parameters,
    trial: int,
    work: Work,
) -> tuple[list[Shape], int]:
    """The shape table, and how many of its first entries are rules for any load.

    `order` is the window's rows by context. The candidates are tried on `trial` of them.
    """
    order = order[scattered(len(order), trial)]
    rows, *nearby = (replay(h, order, window.in_flight[order], p.depth, n) for n in (0, -1, 1))
    floor = contexts.floor_of(p)
    groups = contexts.ranges(window.load[order], window.path[order], p, p.min_support)
    work.add(len(order) * len(candidates) * (3 + len(p.path_lengths) // 4))
    matched, right, trusted = np.zeros((3, len(candidates), -(-len(order) // 64)), np.uint64)
    for i, shape in enumerate(candidates):
        flags = contexts.apply(contexts.test_of(shape, p, rows), rows)
        matched[i], right[i] = map(_bitmap, flags)
        trusted[i] = _bitmap(contexts.trusted(*flags, groups, floor))
    free = _bitmap(np.ones(len(order), np.bool_))
    guards = np.array([shape.run + shape.bits.bit_count() for shape in candidates], np.int64)
    chosen: list[Shape] = []
    while 2 * len(chosen) < p.shapes:
        ranked = _ranked(matched, right, free, floor, guards)
        best = next((i for i in ranked if _travels(candidates[i], nearby, p)), None)
        if best is None:
            break
        chosen.append(candidates[best])
        free &= ~matched[best]
    portable = len(chosen)
    # The other entries are for rules with a PC, and only where a constant would not do.
    constant = np.zeros(len(order), np.bool_)
    for group in contexts.constant_candidates(window.value[order], groups, floor)["context"]:
        constant[groups[group, 0] : groups[group, 1]] = p.constants > 0
    free &= ~_bitmap(constant)
    while len(chosen) < p.shapes and len(ranked := _ranked(trusted, trusted, free, floor, guards)):
        chosen.append(candidates[ranked[0]])
        free &= ~trusted[ranked[0]]
    return chosen, portable
