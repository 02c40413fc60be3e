"""The 2-delta stride predictor (Eickemeyer and Vassiliadis, IBM Journal of R&D, 1993).

A stride is adopted once it has been seen twice in a row. With k instances in flight the
prediction is k + 1 strides past the last known value.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from lvpsim.hardware.predictors import tagged
from lvpsim.hardware.predictors.confidence import Counter
from lvpsim.hardware.predictors.interface import Load, Outcome
from lvpsim.jit import choose, hook, top

storage_bits = tagged.storage_bits


class Parameters(tagged.TaggedParameters):
    """An entry holds a value and two strides."""

    stride_bits: int = Field(default=16, ge=1, le=64, description="bits of each of the two strides")

    @property
    def payload_bits(self) -> int:
        return 64 + 2 * self.stride_bits


class State(NamedTuple):
    """A direct-mapped table of last values and strides."""

    table: np.ndarray
    tag_mask: int
    counter: Counter
    spare_bits: int  # 64 less the bits of a stride


_ENTRY = np.dtype(
    [(name, np.int64) for name in ("value", "stride", "last_stride", "mark")], align=True
)


def build(parameters: Parameters) -> State:
    table = np.zeros(parameters.size, _ENTRY)
    spare_bits = 64 - parameters.stride_bits
    return State(table, parameters.tag_mask, parameters.make_counter(), spare_bits)


@hook
def predict(state: State, load: Load) -> tuple[bool, int]:
    entry = state.table[top(load.key, len(state.table))]
    confident = tagged.is_sure(entry, load.key & state.tag_mask, state.counter)
    return confident, entry.value + (load.in_flight + 1) * entry.stride


@hook
def update(state: State, load: Load, outcome: Outcome) -> None:
    entry = state.table[top(load.key, len(state.table))]
    tag = load.key & state.tag_mask
    if tagged.owns(entry, tag):
        step = outcome.value - entry.value
        tagged.count(entry, tag, step == entry.stride, state.counter, load)
        step = step << state.spare_bits >> state.spare_bits
        entry.stride = choose(step == entry.last_stride, step, entry.stride)
        entry.value = outcome.value
        entry.last_stride = step
    elif tagged.takes(entry, tag, load):
        entry.value = outcome.value
        entry.stride = 0
        entry.last_stride = 0
