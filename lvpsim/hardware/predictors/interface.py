"""What the simulator and a value predictor offer each other.

A predictor is a module with:

    Parameters                      a Settings model
    storage_bits(parameters)        every bit of state; None if it has no limit
    build(parameters)               its state: a NamedTuple of arrays and numbers
    predict(state, load)            a hook -> (reason, value), or a Prediction
    update(state, load, outcome)    a hook, called when the value becomes known
    on_branch(state, pc, target)    an optional hook, called for each taken branch
    on_call(state, pc, returns)     an optional hook, called next if that is a call or a return
    on_flush(state, load)           an optional hook, called when a wrong value flushes the core
    on_store(state, pc, number)     an optional hook, called when a stored word is fetched
    on_commit(state, word)          an optional hook, called for each word once it is known
    reserve(state, loads)           optional: the state, with room for that many new loads

The reason is 0 (or False) to abstain. Any positive number predicts, and names the rule or
component that the simulator credits. Hooks see 64-bit words as signed integers that wrap.

The loaded and stored words of a program, in its order, are its word stream. A prediction may copy
one of those, or read an address early; the simulator then finds the value, and when it is ready.

A hook reads its facts by name, so facts can be added. The simulator works out only those that
some hook names.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from lvpsim.hardware.limits import MAX_IN_FLIGHT
from lvpsim.jit import HOOK_OPTIONS, Int, as_word, kernel, mix, open_hook, top

TICKETS = 2 * MAX_IN_FLIGHT
PATH_STEP = 2  # bits by which the path shifts: its low 2n bits hash the last n branches
MAX_DISTANCE = 1024  # of a copy
AT_FETCH, COPY_WORD, COPY_STORE, READ_EARLY = range(4)  # how a prediction gets its value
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
    word_number: int = 0  # the words before it in the word stream,
    store_number: int = 0  # and the stored ones among those


class Outcome(NamedTuple):
    """What is known of a loaded word once its value has been learned."""

    value: int
    address: int
    reason: int  # what `predict` gave
    correct: bool
    latency: int  # cycles
    kind: int  # the instruction's class: a load, unless all results are eligible
    operands: int  # its source registers, up to 3
    stale: bool = False  # whether an early read would have missed an older store's change
    fetch_cycle: int = 0  # in a core: when the load was fetched,
    done_cycle: int = 0  # and when it returned
    branch_cycle: int = 0  # when a mispredicted branch that depends on it was fetched, if one was
    covered: bool = False  # in a hybrid: whether a design before this one predicted it


class Word(NamedTuple):
    """A word of the word stream, once it has been committed."""

    pc: int
    value: int
    address: int
    size: int  # bytes
    is_store: bool
    word_number: int  # the words before it,
    store_number: int  # and the stored ones among those
    ready_cycle: int  # in a core: from when a copy of it had its value


class Prediction(NamedTuple):
    """What `at_fetch`, `copy_word`, `copy_store` and `read_early` return."""

    reason: Int
    operand: Int  # the value, the constant that a copy adds, or the address
    how: Int
    distance: Int


@open_hook
def at_fetch(reason: int, value: int) -> Prediction:
    """Predict a value. It is `(reason, value)`, for a hook that also returns other predictions."""
    return Prediction(np.int64(reason), np.int64(value), np.int64(AT_FETCH), np.int64(0))


@open_hook
def copy_word(reason: int, distance: int, plus: int) -> Prediction:
    """Predict the loaded or stored word `distance` back, plus a constant. The last is 1 back."""
    return Prediction(np.int64(reason), np.int64(plus), np.int64(COPY_WORD), np.int64(distance))


@open_hook
def copy_store(reason: int, distance: int, plus: int) -> Prediction:
    """Like `copy_word`, but only stored words are counted."""
    return Prediction(np.int64(reason), np.int64(plus), np.int64(COPY_STORE), np.int64(distance))


@open_hook
def read_early(reason: int, address: int) -> Prediction:
    """Predict what the first cache holds at an address."""
    return Prediction(np.int64(reason), np.int64(address), np.int64(READ_EARLY), np.int64(0))


@open_hook
def index(key: int, size: int) -> Int:
    """A number below `size` that depends on all of a key's bits."""
    return np.int64(top(mix(key), size))


def as_prediction(result: Any) -> Prediction:
    """What `predict` returned, in either of its forms."""
    raise NotImplementedError("only compiled code calls this")


@overload(as_prediction, jit_options=HOOK_OPTIONS, strict=False)
def _compile_as_prediction(result: Any) -> Any:
    if getattr(result, "instance_class", None) is Prediction:
        return lambda result: result

    def from_pair(result: Any) -> Prediction:
        reason, value = result
        return at_fetch(as_word(reason), as_word(value))

    return from_pair


@kernel
def keys_of(pc: np.ndarray, word: np.ndarray) -> np.ndarray:
    """The `Load.key` of each PC and word."""
    keys = np.empty(len(pc), np.int64)
    for i in range(len(pc)):
        key = mix(np.int64(pc[i]) ^ np.int64(word[i]) << 56 ^ _SALT)
        keys[i] = key ^ (key >> 40 & 0xFFFFFF)
    return keys
