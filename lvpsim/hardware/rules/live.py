"""The life cycle of a mined table's rules.

A table starts empty, or from a saved one. A miner then replaces its contents: rules that stay keep
their counters, the others are evicted, and each new one acts once it has been enabled. At any time
the table can be saved, with each rule's counts.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from lvpsim.hardware.rules.names import find
from lvpsim.hardware.rules.saved import Origin, SavedTable


class Replacement(NamedTuple):
    """What new contents changed."""

    new: np.ndarray  # the places, in the contents, of the rules that wait to be enabled
    evicted: int


class LiveTable(ABC):
    """A table in a running system. `state` is what its hooks work on.

    Its contents have `rules`, an array, and `names()`, which is the same for a rule in any table.
    """

    def __init__(self, state: Any, empty: Any, seed: SavedTable | None) -> None:
        self.state = state
        self.contents = empty
        self._slots = np.zeros(0, np.int64)  # each rule's entry
        if seed:
            self.install(seed.contents())

    def replace(self, contents: Any) -> Replacement:
        earlier = find(contents.names(), self.contents.names())
        new = np.flatnonzero(earlier < 0)
        evicted = len(self.contents.rules) - (len(earlier) - len(new))
        self._slots = self._lay_out(contents, earlier)
        self.contents = contents
        self.enable(np.flatnonzero(earlier >= 0))
        return Replacement(new, evicted)

    def install(self, contents: Any) -> None:
        """Replace the contents in no time."""
        self.enable(self.replace(contents).new)

    def hits_by(self) -> dict[str, dict[str, int]]:
        """The hits of all the rules ever installed, by each of the table's ways to class them."""
        return {}

    @abstractmethod
    def _lay_out(self, contents: Any, earlier: np.ndarray) -> np.ndarray:
        """Write the rules, all disabled, and return their entries.

        `earlier` has each rule's place in the present contents, or -1 if it is new.
        """

    @abstractmethod
    def enable(self, rules: np.ndarray) -> None:
        """Let the rules at these places in the contents act."""

    @abstractmethod
    def reset_counts(self) -> None:
        """Count what each rule achieves from here on."""

    @abstractmethod
    def saved(self, origin: Origin) -> SavedTable:
        """The present rules, with their counts."""
