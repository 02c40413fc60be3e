"""A load returns one of its last four values (Burtscher and Zorn, PACT 1999).

Each age has a counter, and the highest predicts; a tie goes to the youngest. An age that keeps
being right marks a cycle of that length, so with k in flight the choice moves k places round it.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from lvpsim.hardware.predictors import tagged
from lvpsim.hardware.predictors.confidence import Counter, recount
from lvpsim.hardware.predictors.interface import Load, Outcome
from lvpsim.jit import hook, top

storage_bits = tagged.storage_bits


class Parameters(tagged.TaggedParameters):
    """An entry holds several values, each with a counter."""

    values: int = Field(default=4, ge=1, le=16, description="values that an entry keeps")

    def bits_of(self, entries: int) -> int:
        return entries * (self.tag_bits + self.values * (64 + self.counter_bits))


class State(NamedTuple):
    """A direct-mapped table of each load's last values."""

    table: np.ndarray  # each entry's tag, and its best count
    ages: np.ndarray  # by entry and age
    tag_mask: int
    counter: Counter


_AGE = np.dtype([("value", "i8"), ("count", "i8")], align=True)


def build(p: Parameters) -> State:
    table = np.zeros(p.size, np.dtype([("mark", np.int64)], align=True))
    return State(table, np.zeros((p.size, p.values), _AGE), p.tag_mask, p.make_counter())


@hook
def predict(state: State, load: Load) -> tuple[bool, int]:
    row = top(load.key, len(state.table))
    ages = state.ages[row]
    best = 0
    for age in range(1, len(ages)):
        best = age if ages[age].count > ages[best].count else best
    owned = tagged.owns(state.table[row], load.key & state.tag_mask)
    is_sure = owned and ages[best].count >= state.counter.sure
    return is_sure, ages[best - load.in_flight % (best + 1)].value


@hook
def update(state: State, load: Load, outcome: Outcome) -> None:
    row = top(load.key, len(state.table))
    tag = load.key & state.tag_mask
    entry = state.table[row]
    ages = state.ages[row]
    if tagged.owns(entry, tag):
        newer = outcome.value
        best = 0
        for age in ages:
            age.count = recount(state.counter, age.count, age.value == outcome.value, load)
            best = max(best, age.count)
            age.value, newer = newer, age.value
        entry.mark = tag | best
    elif tagged.takes(entry, tag, load):
        for age in ages:
            age.value = outcome.value
            age.count = 0
