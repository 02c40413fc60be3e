"""The finite context method (Sazeides and Smith, MICRO 1997).

A load's entry holds a hash of its last values, which selects the value that followed them before.
With k instances in flight the table is followed k + 1 steps, as a speculative history would be.
If every step has been steady, the result is the load's guess. The load's own confidence counter
is trained on those guesses, and says whether they are used.
"""

from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from lvpsim.hardware.predictors import tagged
from lvpsim.hardware.predictors.confidence import Counter, recount
from lvpsim.hardware.predictors.interface import TICKETS, Load, Outcome
from lvpsim.jit import Int, hook, mix, top

_OWNER_BITS = 4  # of the counter that keeps a load's entry from being taken


class Parameters(tagged.TaggedParameters):
    """The order and the sizes of the two levels."""

    order: int = Field(default=3, ge=1, le=8, description="values in a context")
    hash_bits: int = Field(default=6, ge=1, le=16, description="bits kept of each of them")
    contexts: float = Field(
        default=2, gt=0, le=64, description="second-level entries for each load's entry"
    )
    lookahead: int = Field(default=16, ge=0, le=4096, description="the most instances in flight")
    context_tag_bits: int = Field(default=6, ge=0, le=24, description="bits of a context's tag")
    context_threshold: int = Field(
        default=3, ge=0, le=255, description="right values in a row that make a context steady"
    )
    shared: bool = Field(default=True, description="loads with equal contexts share an entry")

    @property
    def stride_bits_or_0(self) -> int:
        return 0

    @property
    def context_bits(self) -> int:
        return min(self.order * self.hash_bits, 62)

    def bits_of(self, entries: int) -> int:
        strides = self.stride_bits_or_0
        last_value = 64 if strides else 0
        first = self.tag_bits + _OWNER_BITS + self.counter_bits + self.context_bits + last_value
        second = self.context_tag_bits + self.context_threshold.bit_length() + (strides or 64)
        return entries * first + self.seconds(entries) * second

    def seconds(self, entries: int) -> int:
        return min(max(int(entries * self.contexts), 1), tagged.MAX_ENTRIES)


storage_bits = tagged.storage_bits


class State(NamedTuple):
    """The first level by load, and the second by context."""

    loads: np.ndarray
    contexts: np.ndarray
    guesses: np.ndarray  # by ticket
    tag_mask: int
    context_tag_mask: int
    key_mask: int  # all ones if each load has contexts of its own
    hash_bits: int
    context_mask: int
    lookahead: int
    last_mask: int  # all ones if the second level holds strides
    spare_bits: int  # 64 less the bits that it holds
    counter: Counter
    context_counter: Counter


_LOAD = np.dtype([(n, np.int64) for n in ("context", "last", "confidence", "mark")], align=True)
_CONTEXT = np.dtype([("value", np.int64), ("mark", np.int64)], align=True)
_GUESS = np.dtype([("value", np.int64), ("is_made", np.bool_)], align=True)


def build(p: Parameters) -> State:
    steady = p.context_threshold
    return State(
        loads=np.zeros(p.size, _LOAD),
        contexts=np.zeros(p.seconds(p.size), _CONTEXT),
        guesses=np.zeros(TICKETS, _GUESS),
        tag_mask=p.tag_mask,
        context_tag_mask=tagged.mask_of(p.context_tag_bits),
        key_mask=0 if p.shared else -1,
        hash_bits=p.hash_bits,
        context_mask=(1 << p.context_bits) - 1,
        lookahead=p.lookahead,
        last_mask=-1 if p.stride_bits_or_0 else 0,
        spare_bits=-p.stride_bits_or_0 % 64,
        counter=p.make_counter(),
        context_counter=Counter(sure=steady, most=steady, penalty=steady, odds=0, seed=0),
    )


@hook
def _extended(state: State, context: int, value: int) -> Int:
    hashed = np.int64(top(mix(value + 0x5851F42D4C957F2D), 1 << state.hash_bits))
    return (context << state.hash_bits | hashed) & state.context_mask


@hook
def _locate(state: State, load: Load, context: int) -> tuple[np.uint64, Int]:
    """A context's slot in the second level, and its tag."""
    hashed = mix(context ^ (load.key & state.key_mask))
    hashed = mix(hashed ^ hashed >> 32)
    return top(hashed, len(state.contexts)), hashed & state.context_tag_mask


@hook
def predict(state: State, load: Load) -> tuple[bool, int]:
    entry = state.loads[top(load.key, len(state.loads))]
    guess = state.guesses[load.ticket]
    guess.is_made = False
    context = entry.context
    value = entry.last
    if not tagged.owns(entry, load.key & state.tag_mask) or load.in_flight > state.lookahead:
        return False, value
    for _ in range(load.in_flight + 1):
        slot, tag = _locate(state, load, context)
        follower = state.contexts[slot]
        if not tagged.is_sure(follower, tag, state.context_counter):
            return False, value
        value = (value & state.last_mask) + follower.value
        context = _extended(state, context, follower.value)
    guess.is_made = True
    guess.value = value
    return entry.confidence >= state.counter.sure, value


@hook
def _learn(state: State, load: Load, entry: Any, value: int) -> bool:
    """Record what followed a load's context, and move on. Returns whether that was known."""
    step = value - (entry.last & state.last_mask)
    stored = step << state.spare_bits >> state.spare_bits
    slot, tag = _locate(state, load, entry.context)
    follower = state.contexts[slot]
    was_known = tagged.owns(follower, tag) and follower.value == step
    is_unproven = follower.mark == tag
    if is_unproven or tagged.takes(follower, tag, load):
        follower.value = stored
    tagged.count(follower, tag, was_known, state.context_counter, load)
    entry.context = _extended(state, entry.context, stored)
    entry.last = value
    return was_known


@hook
def update(state: State, load: Load, outcome: Outcome) -> None:
    entry = state.loads[top(load.key, len(state.loads))]
    tag = load.key & state.tag_mask
    if tagged.owns(entry, tag):
        guess = state.guesses[load.ticket]
        if guess.is_made:
            right = guess.value == outcome.value
            entry.confidence = recount(state.counter, entry.confidence, right, load)
        if _learn(state, load, entry, outcome.value):
            entry.mark = min(entry.mark + 1, tag | (1 << _OWNER_BITS) - 1)
    elif tagged.takes(entry, tag, load):
        entry.context = 0
        entry.confidence = 0
        entry.last = outcome.value
