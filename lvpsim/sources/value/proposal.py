"""What a source is given and gives back."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from lvpsim.hardware.rules.names import combine
from lvpsim.hardware.rules.value.rule import Shape
from lvpsim.mining.query import Work
from lvpsim.sources.databases import ACTION
from lvpsim.sources.value.window import Histories, ValueWindow


class Proposal(NamedTuple):
    """Candidates. Only replay says how good they are."""

    shapes: Sequence[Shape]
    # Rows of a context's label and an action's. None: every action that dominates a context.
    pairs: np.ndarray | None = None
    memory: int = 0  # the bytes that mining took


class Source(Protocol):
    """A source mines a window of samples, and counts its work."""

    def __call__(self, window: ValueWindow, histories: Histories, work: Work) -> Proposal: ...


def context_item(contexts: np.ndarray) -> np.ndarray:
    return contexts & ~ACTION | 1  # never 0, which stands for no item


def constant_action(values: np.ndarray) -> np.ndarray:
    return combine(values, 1) | ACTION


def follow_action(distances: np.ndarray) -> np.ndarray:
    """The value so far back; for 0, the last one plus the stride."""
    return distances.astype(np.uint64) | ACTION
