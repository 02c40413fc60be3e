"""Which bursts a source mines for shapes, and what it keeps of them from round to round."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.hardware.rules.value.rule import Shape
from lvpsim.mining.query import Work
from lvpsim.sources.value.window import Window, language_of

SHARE = 5  # a pattern must fill one in so many places of its burst
_ENDINGS = 32  # that are proposed from a burst


class Mined(NamedTuple):
    """The shapes of a burst, and what mining it took."""

    cycles: list[Shape]  # they go on round a pattern
    endings: list[Shape]  # they predict its last value
    work: int
    memory: int


class ShapeMining:
    """A shape with ever new values is only seen at a support of 1, where mining is dear.

    So a round mines one burst: the values or addresses in which shapes promise most. What that
    gives serves every load. Cycles are few, and those found once are proposed from then on.
    """

    def __init__(self, mine: Callable[[np.ndarray, Parameters, int], Mined], p: Parameters) -> None:
        self._mine = mine
        self._p = p
        self._cycles: dict[tuple, Shape] = {}

    def __call__(
        self, window: Window, regularity: np.ndarray, workspace: int, work: Work
    ) -> tuple[list[Shape], int]:
        """The shapes to propose, and the bytes taken. `regularity` is by load and stream."""
        if not (regularity.any() and language_of(self._p).distances):
            return list(self._cycles.values()), 0
        load, stream = divmod(int(regularity.argmax()), 2)
        numbers = window.bursts[load, stream, : window.loads[load]["learned"]]
        mined = self._mine(numbers, self._p, workspace)
        work.add(mined.work)
        for shape in mined.cycles:
            self._cycles.setdefault(shape.signature, shape)
        endings = {shape.signature: shape for shape in mined.endings[:_ENDINGS]}
        return [*self._cycles.values(), *endings.values()], mined.memory
