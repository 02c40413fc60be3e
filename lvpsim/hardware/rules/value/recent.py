"""What has lately gone by: the branches and calls of wildcard paths, and the words to copy.

The items of wildcard paths are bytes in a row of words. Byte n - 1 is the hash of the taken branch
n back, and byte BRANCH_LAGS + n - 1 that of the n-th open call, from the innermost. A byte's
number plus 1 is its lag. A set of lags is packed into a word, LAG_BITS each, ascending from the
lowest bits; and their items likewise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lvpsim.hardware.predictors.interface import Load, Word
from lvpsim.hardware.rules.value.parameters import (
    BRANCH_LAGS,
    CALL_STACK,
    CALLER_LAGS,
    ITEM_BITS,
    LAG_BITS,
    Parameters,
)
from lvpsim.jit import Int, hook, mix

LAGS = BRANCH_LAGS + CALLER_LAGS
ITEM_WORDS = LAGS // 8
_CALLERS = BRANCH_LAGS // 8  # their word
_RING = 128  # words of each stream, of which a copy reaches only the last
_WORD = np.dtype([(name, "i8") for name in ("value", "ready_cycle", "pc")], align=True)
_COUNTS = np.dtype([("branches", "i8"), ("depth", "i8")], align=True)


class Recent(NamedTuple):
    """Only the hashes and the words' values are hardware. The PCs are kept to show to people."""

    items: np.ndarray
    counts: np.ndarray  # one record
    branches: np.ndarray  # a ring of PCs and targets
    calls: np.ndarray  # a ring of PCs, by depth
    words: np.ndarray  # a ring of all words, and one of the stored ones
    words_kept: int
    lanes: int


def build(p: Parameters) -> Recent:
    return Recent(
        items=np.zeros(ITEM_WORDS, np.int64),
        counts=np.zeros(1, _COUNTS),
        branches=np.zeros((BRANCH_LAGS, 2), np.int64),
        calls=np.zeros(CALL_STACK, np.int64),
        words=np.zeros((2, _RING), _WORD),
        words_kept=p.words_kept,
        lanes=p.lanes,
    )


def packed(fields: Sequence[int], bits: int) -> int:
    return sum(field << bits * i for i, field in enumerate(fields))


def unpacked(lags: int) -> list[int]:
    return [lags >> shift & (1 << LAG_BITS) - 1 for shift in range(0, lags.bit_length(), LAG_BITS)]


@hook
def _hashed(pc: int, target: int) -> Int:
    # Saved tables hold items, so this hash is part of their format.
    return mix(mix(pc) ^ target) >> 64 - ITEM_BITS & (1 << ITEM_BITS) - 1


@hook
def add_branch(recent: Recent, pc: int, target: int) -> None:
    item = _hashed(pc, target)
    for i in range(_CALLERS):
        word = recent.items[i]
        recent.items[i] = word << ITEM_BITS | item
        item = word >> 64 - ITEM_BITS & (1 << ITEM_BITS) - 1
    counts = recent.counts[0]
    counts.branches += 1
    recent.branches[counts.branches & BRANCH_LAGS - 1, 0] = pc
    recent.branches[counts.branches & BRANCH_LAGS - 1, 1] = target


@hook
def add_call(recent: Recent, pc: int, returns: bool) -> None:
    counts = recent.counts[0]
    callers = recent.items[_CALLERS]
    if returns:
        counts.depth -= 1
        outermost = _hashed(recent.calls[counts.depth - CALLER_LAGS + 1 & CALL_STACK - 1], 0)
        inner = callers >> ITEM_BITS & (1 << 64 - ITEM_BITS) - 1
        recent.items[_CALLERS] = inner | outermost << 64 - ITEM_BITS
    else:
        counts.depth += 1
        recent.calls[counts.depth & CALL_STACK - 1] = pc
        recent.items[_CALLERS] = callers << ITEM_BITS | _hashed(pc, 0)


@hook
def item_at(items: np.ndarray, lag: int) -> int:
    return items[np.uint64(lag - 1 >> 3)] >> ITEM_BITS * (lag - 1 & 7) & (1 << ITEM_BITS) - 1


@hook
def items_at(items: np.ndarray, lags: int) -> int:
    """The packed items at some packed lags."""
    found = shift = 0
    while lags:
        found |= item_at(items, lags & (1 << LAG_BITS) - 1) << shift
        lags >>= LAG_BITS
        shift += ITEM_BITS
    return found


@hook
def branch_at(recent: Recent, lag: int) -> tuple[int, int]:
    """The PC and target behind an item. A call's target is not kept."""
    counts = recent.counts[0]
    if lag > BRANCH_LAGS:
        return recent.calls[counts.depth - (lag - BRANCH_LAGS - 1) & CALL_STACK - 1], 0
    branch = recent.branches[counts.branches - (lag - 1) & BRANCH_LAGS - 1]
    return branch[0], branch[1]


@hook
def _keep(recent: Recent, ring: int, number: int, word: Word) -> None:
    kept = recent.words[ring, np.uint64(number & _RING - 1)]
    kept.value = word.value
    kept.ready_cycle = word.ready_cycle
    kept.pc = word.pc


@hook
def add_word(recent: Recent, word: Word) -> None:
    _keep(recent, 0, word.word_number, word)
    _keep(recent, 1, word.store_number, word)  # a load takes the place of the next store till then


@hook
def producer(recent: Recent, load: Load, stored: bool, distance: int) -> np.record:
    """The word that a copy names, once the load is being learned."""
    number = load.store_number if stored else load.word_number
    return recent.words[np.uint64(stored), np.uint64(number - distance & _RING - 1)]


@hook
def in_lane(recent: Recent, load: Load, lane: int) -> np.record:
    stored = lane >= recent.words_kept
    return producer(recent, load, stored, lane + 1 - recent.words_kept * stored)
