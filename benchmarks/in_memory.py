"""Running a predictor on chunks that are already in memory, with no core."""

from collections.abc import Iterable
from typing import Any

from lvpsim.designs.design import Design
from lvpsim.sim.models import NEVER, Predictor
from lvpsim.sim.models.fixed_delay import FixedDelay
from lvpsim.sim.scoring import Scorer
from lvpsim.sim.step import Position, Step
from lvpsim.trace.schema import Chunk

DELAY = 32
L1_LATENCY = 5


def predict_all(design: Design, state: Any, chunks: Iterable[Chunk]) -> None:
    """The chunks must have the facts that the design reads."""
    model = FixedDelay(Predictor(design.module, state, Scorer(design)), DELAY, L1_LATENCY)
    model.reset_stats(Position())
    for chunk in chunks:
        model.begin(Step(chunk, chunk))
        model.run_until(Position(value=chunk.counts.values), NEVER)
        model.finish()
