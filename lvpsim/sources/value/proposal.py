"""What a source gives back."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from lvpsim.hardware.rules.value.rule import Shape
from lvpsim.jit import hook
from lvpsim.mining.query import Work
from lvpsim.sources.value.window import Window

# A context and an action. A sample that has them both stands for their concrete values.
PATTERN = np.dtype(
    [
        ("row", "i4"),  # that sample
        ("lags", "i4"),  # of a wildcard path, packed; or else 0, and
        ("level", "i2"),  # the place of the whole path among `Language.path_masks`
        ("action", "i2"),  # a code of actions.py
    ]
)


class Proposal(NamedTuple):
    """Candidates. Only replay says how good they are.

    A pattern that follows a load's history becomes a rule with one of these shapes, or with one
    that an earlier proposal has put in the table.
    """

    patterns: np.ndarray
    shapes: Sequence[Shape] = ()
    memory: int = 0  # the bytes that mining took


class Source(Protocol):
    """A source mines a window, within `workspace` bytes, and counts its work."""

    def __call__(self, window: Window, workspace: int, work: Work) -> Proposal: ...


def room_for_patterns(workspace: int) -> np.ndarray:
    """They get a third of the workspace."""
    return np.empty(workspace // 3 // PATTERN.itemsize, PATTERN)


@hook
def add(patterns: np.ndarray, count: int, row: int, level: int, lags: int, action: int) -> int:
    """Append a pattern if there is room. Returns the new count."""
    if count == len(patterns):
        return count
    pattern = patterns[count]
    pattern.row = row
    pattern.level = level
    pattern.lags = lags
    pattern.action = action
    return count + 1
