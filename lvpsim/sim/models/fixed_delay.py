"""A predictor with no core. It learns each value after a fixed number of later predictions."""

from typing import Any

import numpy as np

from lvpsim.hardware.predictors import none, perfect
from lvpsim.sim.facts import facts_used
from lvpsim.sim.models import Predictor
from lvpsim.sim.models.value_rows import (
    Branches,
    Rows,
    at,
    branches_of,
    compiled,
    joined,
    judge,
    last_branches,
    load_at,
    outcome_at,
    part_of,
    rows_of,
    samples_of,
)
from lvpsim.sim.stats import ModelStats
from lvpsim.sim.step import Position, Step

CYCLES_A_VALUE = 2  # the mining engine's clock
_CONSTANT_VERDICTS = {none: 0, perfect: 1}  # these designs need no kernel

# Stand-ins: each design gets a copy of the kernel in which these names mean its hooks.
predict: Any = None
update: Any = None
on_branch: Any = None


def _predict_rows(
    state: Any,
    rows: Rows,
    start: int,
    stop: int,
    first_number: int,
    delay: int,
    branches: Branches | None,
    branch: int,
) -> int:
    """Predict each row, and learn the one `delay` rows back. Returns the next branch."""
    tickets = 1
    while tickets <= delay:  # as few as will do, so that a design's notes stay in the host's cache
        tickets *= 2
    for row in range(start, stop):
        if branches is not None:
            while branch < at(rows.branch, row):
                on_branch(state, at(branches.pc, branch), at(branches.target, branch))
                branch += 1
        judge(rows, row, predict(state, load_at(rows, row, first_number, tickets)))
        if row >= delay:
            load = load_at(rows, row - delay, first_number, tickets)
            update(state, load, outcome_at(rows, row - delay))
    return branch


class FixedDelay:
    """The model of a predictor with no core."""

    def __init__(self, predictor: Predictor, delay: int) -> None:
        self._hooks, self._state, self._scorer = predictor
        self._delay = delay
        self._facts = facts_used(self._hooks)
        self._in_flight: Rows | None = None  # of earlier steps
        self._first_number = 0  # of the current step's first value
        self._row = 0  # the next to predict

    @property
    def cycle(self) -> int:
        return (self._first_number + self._row) * CYCLES_A_VALUE

    @property
    def learned(self) -> int:
        return self._first_number + self._row - self._delay

    def begin(self, step: Step) -> None:
        self._values = step.values
        self._rows = rows_of(step.values, self._facts)
        self._branches = branches_of(step.values, self._facts)
        self._branch = 0
        if hasattr(self._hooks, "reserve"):
            self._state = self._hooks.reserve(self._state, len(self._rows.pc))
        # Only the seam with the last step is copied. After it, updates stay within this step.
        in_flight = self._in_flight or part_of(self._rows, slice(0))
        self._seam = joined(in_flight, part_of(self._rows, slice(self._delay)))
        self._held = len(in_flight.pc)

    def run_until(self, stop: Position, cycle: int) -> bool:
        start = self._row
        pause = -(-cycle // CYCLES_A_VALUE) - self._first_number
        self._row = min(stop.value, pause)
        self._last_run = slice(start, self._row)
        if self._hooks in _CONSTANT_VERDICTS:
            self._rows.verdict[self._last_run] = _CONSTANT_VERDICTS[self._hooks]
            return True
        seam_end = min(self._delay, self._row)
        if start < seam_end:
            held = self._held
            self._predict(self._seam, held + start, held + seam_end, self._first_number - held)
            self._rows.verdict[start:seam_end] = self._seam.verdict[held + start : held + seam_end]
        self._predict(self._rows, max(start, self._delay), self._row, self._first_number)
        return self._row == stop.value

    def _predict(self, rows: Rows, start: int, stop: int, first_number: int) -> None:
        kernel = compiled(_predict_rows, self._hooks)
        self._branch = kernel(
            self._state, rows, start, stop, first_number, self._delay, self._branches, self._branch
        )

    def last_predicted(self) -> dict[str, np.ndarray]:
        return samples_of(self._rows, self._last_run)

    def finish(self) -> None:
        if self._branches:
            compiled(last_branches, self._hooks)(self._state, self._branches, self._branch)
        self._scorer.add(self._values, self._rows.verdict[: self._row])
        last = self._rows if len(self._rows.pc) >= self._delay else self._seam
        self._in_flight = part_of(last, slice(max(len(last.pc) - self._delay, 0), None))
        self._first_number += self._row
        self._row = 0

    def reset_stats(self, at: Position) -> None:
        self._scorer.start_at(at.value)

    def stats(self) -> ModelStats:
        return ModelStats(value=self._scorer.stats())
