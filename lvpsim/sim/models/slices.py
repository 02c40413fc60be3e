"""Which recent values each register depends on, so that a mispredicted branch can name its loads.

Only dependences through registers are followed, and only for the last 64 values.
"""

import numpy as np

from lvpsim.hardware.core import uops
from lvpsim.hardware.predictors.interface import TICKETS
from lvpsim.jit import choose, hook, lowest_bit

# Bit n of `values` stands for the value n + 1 before the one numbered `now`.
_SLICE = np.dtype([("values", "i8"), ("now", "i8")], align=True)
_LAST_BRANCH = 255  # no register has this number


def build() -> np.ndarray:
    return np.zeros(256, _SLICE)


@hook
def _values_of(slices: np.ndarray, register: int, now: int) -> int:
    own = slices[np.uint64(register)]
    return choose(now - own.now < 64, own.values << (now - own.now & 63), 0)


@hook
def _set(slices: np.ndarray, register: int, values: int, now: int) -> None:
    own = slices[np.uint64(register)]
    own.values = values
    own.now = now


@hook
def execute(slices: np.ndarray, uop: int, now: int) -> None:
    """Pass the slices of a micro-op's sources on. `now` is the number of the next value."""
    values = 0
    for i in range(uops.SOURCES):
        values |= _values_of(slices, uops.source_of(uop, i), now)
    for i in range(uops.DESTINATIONS):
        _set(slices, uops.destination_of(uop, i), values, now)
    if uop & uops.MISPREDICTED:
        _set(slices, _LAST_BRANCH, values, now)


@hook
def add_value(slices: np.ndarray, register: int, number: int) -> None:
    _set(slices, register, _values_of(slices, register, number + 1) | 1, number + 1)


@hook
def blame(slices: np.ndarray, in_flight: np.ndarray, now: int, fetch: int) -> None:
    """Give the cycle of the branch that has just been mispredicted to the values that it needs."""
    values = _values_of(slices, _LAST_BRANCH, now)
    while values:
        noted = in_flight[np.uint64(now - 1 - lowest_bit(values) & TICKETS - 1)]
        noted.branch_cycle = noted.branch_cycle or fetch
        values &= values - 1
