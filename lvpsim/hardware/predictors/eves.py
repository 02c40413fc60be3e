"""EVES (Seznec, CVP-1, 2018): E-Stride and E-VTAGE. If both are confident, E-VTAGE wins."""

from typing import NamedTuple

from pydantic import Field

from lvpsim.hardware.predictors import e_stride, e_vtage
from lvpsim.hardware.predictors.interface import Load, Outcome
from lvpsim.jit import choose, hook

# The bits of a reason.
_STRIDE = 1
_VTAGE = 2


class Parameters(e_stride.Parameters, e_vtage.Parameters):
    """Those of both halves."""

    stride_sets: int = Field(default=16, ge=1, le=1 << 20, description="E-Stride's entries a way")


def storage_bits(parameters: Parameters) -> int:
    return e_stride.storage_bits(parameters) + e_vtage.storage_bits(parameters)


class State(NamedTuple):
    """The states of both halves."""

    stride: e_stride.State
    vtage: e_vtage.State


def build(parameters: Parameters) -> State:
    return State(e_stride.build(parameters), e_vtage.build(parameters))


@hook
def predict(state: State, load: Load) -> tuple[int, int]:
    strides, next_value = e_stride.predict(state.stride, load)
    repeats, value = e_vtage.predict(state.vtage, load)
    return _STRIDE * strides + _VTAGE * repeats, choose(repeats, value, next_value)


@hook
def update(state: State, load: Load, outcome: Outcome) -> None:
    e_vtage.learn(state.vtage, load, outcome, outcome.reason & _VTAGE != 0)
    e_stride.learn(state.stride, load, outcome, outcome.reason & _STRIDE != 0)


@hook
def on_branch(state: State, pc: int, target: int) -> None:
    e_vtage.on_branch(state.vtage, pc, target)
