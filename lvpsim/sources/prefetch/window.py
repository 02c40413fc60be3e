"""A window of the prefetcher's samples, and what would have become of a request made in it."""

from typing import NamedTuple

import numpy as np

from lvpsim.hardware.limits import LINE_BITS
from lvpsim.hardware.rules.prefetch.contexts import ANY_PC
from lvpsim.hardware.rules.prefetch.parameters import Parameters
from lvpsim.hardware.rules.prefetch.sampler import HIT, LOADED, MISS
from lvpsim.jit import hook, kernel
from lvpsim.mining.query import Work
from lvpsim.sources.sampling import grouped
from lvpsim.trace.keys import Index, find, intern, new_index

REDUNDANT = -1
UNUSED = -2
INDEX_BYTES = 12  # of a sample: its place among its line's and its instruction's, and its line's
_MOST_FOLLOWED = 4096
_KEPT_IN_L1 = 384  # half the lines of the default one
_KEPT_FURTHER_OUT = 2048
_WIDEST_EDGE = 384
_LOOKUP = 5  # cycles that a request spends on the tags


class Window(NamedTuple):
    """Rows are samples, in order. A trigger is a PC's misses, its values, or all misses."""

    samples: np.ndarray
    misses: np.ndarray  # their rows
    earlier: np.ndarray  # by row: the misses up to and with it
    latency: np.ndarray  # by miss
    lines: Index  # numbers the lines that were accessed
    line_starts: np.ndarray  # by that number: its part of `line_rows`
    line_rows: np.ndarray
    triggers: Index  # numbers each PC, with 1 for its values; ANY_PC has the number 1
    trigger_starts: np.ndarray
    trigger_rows: np.ndarray
    kept: int  # misses after which a line counts as evicted
    followed: int  # misses for which a request is followed
    edge: int  # misses at each end, where only near or only far requests can be seen


@kernel
def _numbered(index: Index, keys: np.ndarray, words: np.ndarray) -> np.ndarray:
    numbers = np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        numbers[i] = intern(index, keys[i], words[i])
    return numbers


def _index(
    keys: np.ndarray, words: np.ndarray, rows: np.ndarray
) -> tuple[Index, np.ndarray, np.ndarray]:
    index = new_index(1 << (len(keys) + 1).bit_length())
    numbers = _numbered(index, keys, words)
    starts, order = grouped(numbers, rows, int(index.size[0]) + 1)
    return index, starts, order


def window_of(samples: np.ndarray, p: Parameters, work: Work) -> Window:
    kinds = samples["kind"]
    misses = np.flatnonzero(kinds == MISS)
    earlier = np.cumsum(kinds == MISS)
    edge = min(_WIDEST_EDGE, len(misses) // 8)
    latency = samples["latency"][misses].astype(np.float32)
    accesses = np.flatnonzero(kinds != LOADED)
    lines = _index(samples["data"][accesses] >> LINE_BITS, np.zeros_like(accesses), accesses)
    own = np.flatnonzero((kinds != HIT) & (earlier <= len(misses) - edge))
    of_any = own[kinds[own] == MISS]
    pcs = np.concatenate([np.full(len(of_any), ANY_PC), samples["pc"][own]])
    rows = np.concatenate([of_any, own])
    triggers = _index(pcs, (kinds[rows] == LOADED).astype(np.int64), rows)
    work.add(6 * len(samples))
    # The table cannot credit a rule whose lines wait for longer than it follows them.
    followed = min(_MOST_FOLLOWED, p.sizes.outstanding)
    kept = _KEPT_IN_L1 if p.level == 1 else _KEPT_FURTHER_OUT
    return Window(samples, misses, earlier, latency, *lines, *triggers, kept, followed, edge)


@hook
def lead_of(w: Window, row: int, miss: int) -> int:
    """The cycles by which a request at this row comes before a miss."""
    return w.samples[w.misses[miss]].cycle - w.samples[row].cycle - _LOOKUP


@hook
def is_inside(w: Window, miss: int) -> bool:
    return w.edge <= miss < len(w.misses) - w.edge


@hook
def fate(w: Window, row: int, line: int) -> int:
    """The miss that a request at this row would have met; or REDUNDANT, or UNUSED.

    A line that the window has seen is likely to be in a cache, and the rules' counters will tell.
    """
    number = np.int64(find(w.lines, line, 0))
    if number == 0:
        return UNUSED
    first = low = w.line_starts[number]
    stop = high = w.line_starts[number + 1]
    while low < high:
        middle = low + high >> 1
        low, high = (middle + 1, high) if w.line_rows[middle] <= row else (low, middle)
    if low == stop or (low > first and w.earlier[row] - w.earlier[w.line_rows[low - 1]] < w.kept):
        return REDUNDANT
    later = w.line_rows[low]
    miss = w.earlier[later] - 1
    if w.samples[later].kind == HIT or lead_of(w, row, miss) <= 0:
        return REDUNDANT
    if miss - w.earlier[row] < w.followed:
        return miss
    return REDUNDANT if low > first else UNUSED
