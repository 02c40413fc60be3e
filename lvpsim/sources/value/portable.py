"""Choosing a fixed table's rules for any load, from all the shapes and samples of its training."""

import numpy as np

from lvpsim.hardware.rules.value.contents import Contents
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.hardware.rules.value.rule import Rule, Shape
from lvpsim.jit import kernel
from lvpsim.sources.sampling import scattered
from lvpsim.sources.value.bitmaps import set_bit, words_for
from lvpsim.sources.value.replay import passes, tests_of
from lvpsim.sources.value.window import Window

_HISTORY = np.dtype([("equal", "i8"), ("runs", "i8"), ("in_flight", "i8"), ("right", "i8")])
_MOST_SAMPLES = 1 << 17
_MOST_SHAPES = 1024
_LEAST_GUARD = 2  # equalities that it tests
_NEARLY = 0.8


@kernel
def _bitmaps(histories: np.ndarray, tests: np.ndarray, width: int) -> np.ndarray:
    """For each shape, the samples that it matches, and those for which it is right."""
    bitmaps = np.zeros((2, len(tests), words_for(len(histories))), np.int64)
    for shape, test in enumerate(tests):
        for row, history in enumerate(histories):
            if passes(test, history.equal, history.runs, history.in_flight, width):
                set_bit(bitmaps[0, shape], row)
                if history.right >> test.distance & 1:
                    set_bit(bitmaps[1, shape], row)
    return bitmaps


def _guard(shape: Shape) -> int:
    return shape.run + shape.bits.bit_count()


class Portable:
    """A shape that tests nothing may owe its hits to the number in flight, and is never taken.

    With 2 in flight, the last known value happens to predict a cycle of 3.
    """

    def __init__(self) -> None:
        self._shapes: dict[tuple, Shape] = {}
        self._histories = [np.zeros(0, _HISTORY)]

    def add(self, window: Window, shapes: list[Shape]) -> None:
        for shape in shapes:
            if _guard(shape) >= _LEAST_GUARD and len(self._shapes) < _MOST_SHAPES:
                self._shapes.setdefault(shape.signature, shape)
        histories = np.zeros(len(window.samples), _HISTORY)
        histories["in_flight"] = window.samples["in_flight"]
        for name in ("equal", "runs", "right"):
            histories[name] = window.samples[name][:, 0]
        self._histories.append(histories)

    def choose(self, p: Parameters, most: int) -> Contents:
        """Of the shapes that are nearly the best, the one with most equalities is taken.

        In very regular samples a shape that tests little does best, and is the first to fail.
        """
        shapes = list(self._shapes.values())
        histories = np.concatenate(self._histories)
        histories = histories[scattered(len(histories), _MOST_SAMPLES)]
        matched, right = _bitmaps(histories, tests_of(shapes), p.width).view(np.uint64)
        guards = np.array(list(map(_guard, shapes)), np.int64)
        rules: list[Rule] = []
        while len(rules) < most:
            hits = np.bitwise_count(right).sum(axis=1, dtype=np.int64)
            matches = np.bitwise_count(matched).sum(axis=1, dtype=np.int64)
            hits *= hits >= np.maximum(p.min_support, p.confidence * matches)
            if not hits.any():
                break
            best = np.lexsort((-hits, -guards * (hits >= _NEARLY * hits.max())))[0]
            confidence = hits[best] / matches[best]
            rules.append(Rule(shape=shapes[best], support=matches[best], confidence=confidence))
            right &= ~matched[best]
            matched &= ~matched[best]
        return Contents.of(rules)
