"""What the simulator and a value predictor offer each other.

A predictor is a module with:

    Parameters                      a Settings model
    storage_bits(parameters)        every bit of state; None if it has no limit
    build(parameters)               its state: a NamedTuple of arrays and numbers
    predict(state, load)            a hook -> (reason, value)
    update(state, load, outcome)    a hook, called when the value becomes known
    on_branch(state, pc, target)    an optional hook, called for each taken branch
    on_flush(state, load)           an optional hook, called when a wrong value flushes the core
    reserve(state, loads)           optional: the state, with room for that many new loads

The reason is 0 (or False) to abstain. Any positive number predicts, and names the rule or
component that the simulator credits. Hooks see 64-bit words as signed integers that wrap.

A hook reads its facts by name, so facts can be added. The simulator works out only those that
some hook names.
"""

from typing import NamedTuple

import numpy as np

from lvpsim.hardware.limits import MAX_IN_FLIGHT
from lvpsim.jit import Int, kernel, mix

TICKETS = 2 * MAX_IN_FLIGHT
PATH_STEP = 2  # bits by which the path shifts: its low 2n bits hash the last n branches
_SALT = 0x55 << 48  # no address has these bits, so no load has key 0


class Load(NamedTuple):
    """What is known of a loaded word before its value."""

    pc: int
    word: int
    key: int  # a hash of those two, good in all its bits and different for every pair
    number: int  # its place in the trace
    ticket: Int  # below TICKETS and unique among those in flight: an index of notes for `update`
    path: int
    in_flight: int  # earlier instances of this word whose values are not yet known


class Outcome(NamedTuple):
    """What is known of a loaded word once its value has been learned."""

    value: int
    address: int
    reason: int  # what `predict` gave
    correct: bool
    latency: int  # cycles
    kind: int  # the instruction's class: a load, unless all results are eligible
    operands: int  # its source registers, up to 3


@kernel
def keys_of(pc: np.ndarray, word: np.ndarray) -> np.ndarray:
    """The `Load.key` of each PC and word."""
    keys = np.empty(len(pc), np.int64)
    for i in range(len(pc)):
        key = mix(np.int64(pc[i]) ^ np.int64(word[i]) << 56 ^ _SALT)
        keys[i] = key ^ (key >> 40 & 0xFFFFFF)
    return keys
