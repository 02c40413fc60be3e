"""The finite context method (Sazeides and Smith, MICRO 1997).

A load's entry holds a hash of its last values, which selects the value that followed them before.
With k instances in flight the table is followed k + 1 steps, as a speculative history would be,
and every step must be confident.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from lvpsim.hardware.predictors import tagged
from lvpsim.hardware.predictors.confidence import Counter, recount
from lvpsim.hardware.predictors.interface import Load, Outcome
from lvpsim.jit import Int, hook, mix, top

_OWNER_BITS = 2  # of the counter that keeps a load's entry from being taken


class Parameters(tagged.TaggedParameters):
    """The order and the sizes of the two levels."""

    order: int = Field(default=3, ge=1, le=8, description="values in a context")
    hash_bits: int = Field(default=6, ge=1, le=16, description="bits kept of each of them")
    contexts: float = Field(
        default=2, gt=0, le=64, description="second-level entries for each load's entry"
    )
    lookahead: int = Field(default=16, ge=0, le=4096, description="the most instances in flight")

    @property
    def stride_bits_or_0(self) -> int:
        return 0

    @property
    def context_bits(self) -> int:
        return min(self.order * self.hash_bits, 62)

    def bits_of(self, entries: int) -> int:
        strides = self.stride_bits_or_0
        first = self.tag_bits + _OWNER_BITS + self.context_bits + 64 * bool(strides)
        return entries * first + self.seconds(entries) * ((strides or 64) + self.counter_bits)

    def seconds(self, entries: int) -> int:
        return min(max(int(entries * self.contexts), 1), tagged.MAX_ENTRIES)


storage_bits = tagged.storage_bits


class State(NamedTuple):
    """The first level by load, and the second by context."""

    loads: np.ndarray
    contexts: np.ndarray
    tag_mask: int
    hash_bits: int
    context_mask: int
    lookahead: int
    last_mask: int  # all ones if the second level holds strides
    spare_bits: int  # 64 less the bits that it holds
    counter: Counter


_LOAD = np.dtype([(name, np.int64) for name in ("context", "last", "mark")], align=True)
_CONTEXT = np.dtype([("value", np.int64), ("count", np.int64)], align=True)


def build(p: Parameters) -> State:
    return State(
        loads=np.zeros(p.size, _LOAD),
        contexts=np.zeros(p.seconds(p.size), _CONTEXT),
        tag_mask=p.tag_mask,
        hash_bits=p.hash_bits,
        context_mask=(1 << p.context_bits) - 1,
        lookahead=p.lookahead,
        last_mask=-1 if p.stride_bits_or_0 else 0,
        spare_bits=-p.stride_bits_or_0 % 64,
        counter=p.make_counter(),
    )


@hook
def _extended(state: State, context: int, value: int) -> Int:
    hashed = np.int64(top(mix(value + 0x5851F42D4C957F2D), 1 << state.hash_bits))
    return (context << state.hash_bits | hashed) & state.context_mask


@hook
def predict(state: State, load: Load) -> tuple[bool, int]:
    entry = state.loads[top(load.key, len(state.loads))]
    context = entry.context
    value = entry.last
    if not tagged.owns(entry, load.key & state.tag_mask) or load.in_flight > state.lookahead:
        return False, value
    for _ in range(load.in_flight + 1):
        follower = state.contexts[top(mix(context), len(state.contexts))]
        if follower.count < state.counter.sure:
            return False, value
        value = (value & state.last_mask) + follower.value
        context = _extended(state, context, follower.value)
    return True, value


@hook
def update(state: State, load: Load, outcome: Outcome) -> None:
    entry = state.loads[top(load.key, len(state.loads))]
    tag = load.key & state.tag_mask
    if tagged.owns(entry, tag):
        step = outcome.value - (entry.last & state.last_mask)
        follower = state.contexts[top(mix(entry.context), len(state.contexts))]
        right = follower.value == step
        step = step << state.spare_bits >> state.spare_bits
        follower.value = step if follower.count == 0 else follower.value
        follower.count = recount(state.counter, follower.count, right, load)
        entry.mark = min(entry.mark + 1, tag | (1 << _OWNER_BITS) - 1) if right else entry.mark
        entry.context = _extended(state, entry.context, step)
        entry.last = outcome.value
    elif tagged.takes(entry, tag, load):
        entry.context = 0
        entry.last = outcome.value
