"""The three models of time, each with one kernel, and the interface by which a system drives them.

fixed_delay     a predictor with no core, which learns each value a fixed number of values late
out_of_order    a core, with or without a predictor and prefetchers
caches_only     the caches and their prefetchers with no core, on a fixed clock
"""

from types import ModuleType
from typing import Any, NamedTuple, Protocol

from lvpsim.sim.scoring import Scorer
from lvpsim.sim.stats import ModelStats
from lvpsim.sim.step import Position, Step

NEVER = 1 << 62  # as a cycle


class Model(Protocol):
    """For each step a system calls `begin`, then `run_until` as often as it needs, and `finish`."""

    @property
    def cycle(self) -> int:
        """The present cycle."""

    def begin(self, step: Step) -> None: ...

    def run_until(self, stop: Position, cycle: int) -> bool:
        """Run up to a position, but pause at a cycle. Returns whether the position is reached."""

    def finish(self) -> None: ...

    def reset_stats(self, at: Position) -> None:
        """Start to count, at the position that has just been reached."""

    def stats(self) -> ModelStats: ...


class PredictingModel(Model, Protocol):
    """A model that runs a value predictor, and so can feed its mining engine."""

    @property
    def learned(self) -> int:
        """The values that the predictor has been updated with."""


class Predictor(NamedTuple):
    """A value predictor as a model runs it."""

    hooks: ModuleType
    state: Any
    scorer: Scorer
