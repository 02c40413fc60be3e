"""A window of the prefetcher's samples, and what would have become of a request made in it."""

from typing import NamedTuple

import numpy as np

from lvpsim.hardware.rules.prefetch.parameters import Parameters
from lvpsim.hardware.rules.prefetch.table import FILLED, MOVES, NEEDS
from lvpsim.jit import hook, kernel
from lvpsim.mining.query import Work
from lvpsim.sources.sampling import grouped
from lvpsim.trace.keys import Index, find, intern, new_index

REDUNDANT = -1
UNUSED = -2
_AHEAD = 4  # a request is followed for a burst over this
_KEPT = 384  # misses after which a line counts as evicted: half the lines of the default L1
_LOOKUP = 5  # cycles that a request spends on the tags


class EventWindow(NamedTuple):
    """Rows are samples, in order. A need is an access that would have missed."""

    kind: np.ndarray
    pc: np.ndarray
    data: np.ndarray
    cycle: np.ndarray
    extra: np.ndarray
    interval: np.ndarray
    is_followed: np.ndarray  # whether the next `ahead` rows are of its interval
    ahead: int
    needs: np.ndarray  # their rows
    earlier: np.ndarray  # by row: the needs up to and with it
    latency: np.ndarray  # by need; 0 for one that is not scored
    lines: Index  # numbers the lines that were accessed
    starts: np.ndarray  # by that number: its part of `touches`
    touches: np.ndarray  # rows


@kernel
def numbered(index: Index, keys: np.ndarray, add: bool) -> np.ndarray:
    """Each key's number; or, if it is new and not to be added, 0."""
    numbers = np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        numbers[i] = intern(index, keys[i], 0) if add else find(index, keys[i], 0)
    return numbers


def index_for(keys: int) -> Index:
    return new_index(1 << (keys + 1).bit_length())


def window_of(samples: dict[str, np.ndarray], p: Parameters, work: Work) -> EventWindow:
    kind = samples["kind"]
    data = samples["data"]
    interval = samples["interval"]
    ahead = max(min(p.burst, len(kind)) // _AHEAD, 1)
    is_followed = np.zeros(len(kind), np.bool_)
    is_followed[:-ahead] = interval[:-ahead] == interval[ahead:]
    accesses, needs, fills = (np.flatnonzero(kind & k) for k in (MOVES | NEEDS, NEEDS, FILLED))
    lines = index_for(len(accesses))
    numbers = numbered(lines, data[accesses] >> 6, True)
    usual = np.median(samples["extra"][fills]) if len(fills) else 100
    by_line = np.full(len(lines.keys), usual, np.float32)
    by_line[numbered(lines, data[fills] >> 6, False)] = samples["extra"][fills]
    latency = np.maximum(by_line[numbered(lines, data[needs] >> 6, False)], 1)
    # At an interval's ends only near or only far requests can be seen, which would favour those.
    latency *= is_followed[needs] & is_followed[np.maximum(needs - ahead, 0)] & (needs >= ahead)
    work.add(4 * len(kind))
    starts, touches = grouped(numbers, accesses, len(lines.keys))
    return EventWindow(
        kind=kind,
        pc=samples["pc"],
        data=data,
        cycle=samples["cycle"],
        extra=samples["extra"],
        interval=interval,
        is_followed=is_followed,
        ahead=ahead,
        needs=needs,
        earlier=np.cumsum(kind & NEEDS != 0),
        latency=latency,
        lines=lines,
        starts=starts,
        touches=touches,
    )


@hook
def fate(w: EventWindow, row: int, line: int) -> int:
    """The need that a request at this row would have met; or REDUNDANT, or UNUSED."""
    number = np.int64(find(w.lines, line, 0))
    if number == 0:
        return UNUSED
    first = w.starts[number]
    stop = w.starts[number + 1]
    low = first
    high = stop
    while low < high:
        middle = low + high >> 1
        low, high = (middle + 1, high) if w.touches[middle] <= row else (low, middle)
    if low < stop and w.touches[low] <= row + w.ahead:
        later = w.touches[low]
        if not w.kind[later] & NEEDS or w.cycle[later] <= w.cycle[row] + _LOOKUP:
            return REDUNDANT
        if w.earlier[later] - w.earlier[row] < _KEPT:
            return w.earlier[later] - 1
    if low > first and w.interval[w.touches[low - 1]] == w.interval[row]:
        return REDUNDANT if w.earlier[row] - w.earlier[w.touches[low - 1]] < _KEPT else UNUSED
    return UNUSED


@hook
def benefit(w: EventWindow, row: int, need: int) -> float:
    """Mostly the cycles that it saves. The rest is for being on time, and with time to spare:
    once the prefetches work the program runs faster.
    """
    lead = w.cycle[w.needs[need]] - w.cycle[row] - _LOOKUP
    latency = w.latency[need]
    spare = min(lead / 4, latency)
    return 0.6 * min(lead, latency) + 0.2 * latency * (lead >= latency) + 0.2 * spare
