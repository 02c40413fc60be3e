"""E-Stride, the stride half of EVES (Seznec, CVP-1, 2018).

Three skewed ways hold only loads that stride: a zero stride gives its entry up. Allocation and
confidence are random, and likelier the more a right prediction would save. A global credit
silences it while it is often wrong.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from lvpsim.hardware.parameters import SeededParameters
from lvpsim.hardware.predictors.confidence import chance, random
from lvpsim.hardware.predictors.interface import Load, Outcome
from lvpsim.jit import Int, choose, hook, split
from lvpsim.trace.schema import Kind

_WAYS = 3
_MOST = 31
_USEFUL = 3
_CREDIT = (1 << 15) - 1


class Parameters(SeededParameters):
    """The table's size, and the widths of its fields."""

    stride_sets: int | None = Field(
        default=None, ge=1, le=1 << 20, description="entries a way; default: fill the budget, or 16"
    )
    stride_tag_bits: int = Field(default=14, ge=1, le=24, description="bits of a stride's tag")
    stride_bits: int = Field(default=20, ge=2, le=62, description="bits of a stride")
    stride_threshold: int = Field(
        default=7, ge=2, le=_MOST, description="the count from which a stride predicts"
    )
    stride_penalty: int = Field(
        default=4, ge=1, le=_MOST, description="what a broken stride takes off its count"
    )

    @property
    def set_bits(self) -> int:
        return _WAYS * (64 + self.stride_bits + self.stride_tag_bits + 5 + 2 + 1)

    @property
    def sets(self) -> int:
        fitting = (self.budget_bits - 16) // self.set_bits if self.budget_bits else 16
        return self.stride_sets or min(max(fitting, 1), 1 << 20)


def storage_bits(parameters: Parameters) -> int:
    return parameters.sets * parameters.set_bits + 16


class State(NamedTuple):
    """The three ways, and the global credit."""

    entries: np.ndarray  # by way, then set
    credit: np.ndarray
    sets: int
    tag_mask: int
    limit: int  # of a stride's size
    sure: int
    penalty: int
    seed: int


_ENTRY = np.dtype(
    [
        ("last", "i8"),
        ("stride", "i8"),
        ("tag", "i4"),
        *((n, "i1") for n in ("count", "useful", "known")),
    ],
    align=True,
)


def build(p: Parameters) -> State:
    entries = np.zeros(_WAYS * p.sets, _ENTRY)
    credit = np.zeros(1, np.int64)
    return State(
        entries=entries,
        credit=credit,
        sets=p.sets,
        tag_mask=(1 << p.stride_tag_bits) - 1,
        limit=1 << p.stride_bits - 1,
        sure=p.stride_threshold,
        penalty=p.stride_penalty,
        seed=p.seed,
    )


@hook
def nearness(latency: int) -> Int:
    """EVES's measure of how little a right value saves: 3 for the first cache, 0 for memory."""
    return np.int64(latency < 150) + (latency < 60) + (latency < 12)


@hook
def _slot(state: State, load: Load, way: int) -> Int:
    return way * state.sets + np.int64(split(load.key << 12 * way, state.sets)[0])


@hook
def _find(state: State, load: Load) -> int:
    found = -1
    for way in range(_WAYS):
        slot = _slot(state, load, way)
        found = choose(state.entries[np.uint64(slot)].tag == load.key & state.tag_mask, slot, found)
    return found


@hook
def predict(state: State, load: Load) -> tuple[bool, int]:
    slot = _find(state, load)
    entry = state.entries[np.uint64(max(slot, 0))]
    sure = (slot >= 0) & (state.credit[0] >= 0) & (entry.count >= state.sure)
    return sure, entry.last + (load.in_flight + 1) * entry.stride


@hook
def _earns(state: State, load: Load, outcome: Outcome, stride: int, draw: int) -> bool:
    """Whether a right stride counts. Long strides are likelier to miss the cache, so count more."""
    is_load = outcome.kind == Kind.LOAD
    bits = random(state.seed, load, draw)
    won = False
    exponent = nearness(outcome.latency) + 2 * (outcome.latency < 3) + 2 * (not is_load)
    for i in range(1 << (abs(stride) >= 8) + (abs(stride) >= 64)):
        won |= bits >> 8 * i & (1 << exponent) - 1 == 0
    small = bits >> 32 & (3 if stride == 1 else 1) == 0 and stride != 0
    return won and (abs(stride) > 1 or not is_load or small)


@hook
def _allocate(state: State, load: Load, outcome: Outcome) -> None:
    kind = outcome.kind
    exponent = nearness(outcome.latency) + (outcome.latency < 3)
    if kind != Kind.LOAD:
        exponent = 6 if kind == Kind.ALU or kind == Kind.STORE else 4
    computes = kind <= Kind.STORE or kind == Kind.FLOAT or kind == Kind.SLOW_ALU
    if not (computes and chance(state.seed, load, 10, exponent)):
        return
    first = random(state.seed, load, 11) % _WAYS
    for turn in range(2 * _WAYS):  # first an entry with no confidence, then a useless one
        entry = state.entries[_slot(state, load, (first + turn) % _WAYS)]
        if (entry.count if turn < _WAYS else entry.useful) == 0:
            entry.tag = load.key & state.tag_mask
            entry.last = outcome.value
            entry.stride = 0
            entry.count = 1
            entry.useful = 0
            entry.known = 0
            return
    entry.useful -= chance(
        state.seed, load, 12, 2 + 2 * (entry.count > 3) + 2 * (entry.count >= state.sure)
    )


@hook
def learn(state: State, load: Load, outcome: Outcome, predicted: bool) -> None:
    """`predicted` is whether this half was confident; `outcome` is that of the whole predictor."""
    gain = 4 + 4 * (outcome.kind == Kind.LOAD) if outcome.correct else -1024
    state.credit[0] = max(min(state.credit[0] + 1 + gain * predicted, _CREDIT), -_CREDIT)
    slot = _find(state, load)
    if slot < 0:
        if not outcome.correct:
            _allocate(state, load, outcome)
        return
    entry = state.entries[np.uint64(slot)]
    step = outcome.value - entry.last
    entry.last = outcome.value
    stride = step if -state.limit < step <= state.limit else 0
    if not entry.known:
        entry.known = 1
        entry.stride = stride or state.limit
        if not stride:
            entry.count = entry.useful = 0
    elif step != entry.stride:
        entry.known = 0
        entry.count = max(entry.count - state.penalty, 0)
        entry.useful *= entry.count > 0
    else:
        needed = predicted or not outcome.correct
        if needed and entry.count < _MOST:
            entry.count += _earns(state, load, outcome, stride, 13)
        if entry.count >= state.sure:
            entry.useful = _USEFUL
        elif needed and entry.useful < _USEFUL:
            entry.useful += _earns(state, load, outcome, stride, 14)


@hook
def update(state: State, load: Load, outcome: Outcome) -> None:
    learn(state, load, outcome, outcome.reason != 0)
