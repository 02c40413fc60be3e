"""Last-value prediction with no size limit and no confidence: a trace's value locality."""

from typing import NamedTuple

import numpy as np

from lvpsim.hardware.predictors.interface import Load, Outcome
from lvpsim.jit import hook
from lvpsim.settings import Settings
from lvpsim.trace.keys import Index, find, grown, intern, new_index, padded


class Parameters(Settings):
    """It has none, and no budget applies."""


class State(NamedTuple):
    """The last value of every load that has been seen."""

    loads: Index
    values: np.ndarray


def storage_bits(parameters: Parameters) -> None:
    return None


def build(parameters: Parameters) -> State:
    return State(new_index(), np.zeros(0, np.int64))


def reserve(state: State, loads: int) -> State:
    index = grown(state.loads, loads)
    return State(index, padded(state.values, len(index.keys)))


@hook
def predict(state: State, load: Load) -> tuple[bool, int]:
    number = find(state.loads, load.pc, load.word)
    return number != 0, state.values[number]


@hook
def update(state: State, load: Load, outcome: Outcome) -> None:
    state.values[intern(state.loads, load.pc, load.word)] = outcome.value
