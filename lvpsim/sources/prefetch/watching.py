"""Choosing the loads whose values the sampler watches. It finds no rule, and only sets the focus.

In the part of a window that has all values, each slow miss credits the loads that could have asked
for its line early: by a pointer near its address, or by an index with a base that recurs.
"""

import numpy as np

from lvpsim.hardware.limits import LINE_BITS
from lvpsim.hardware.rules.prefetch.sampler import LOADED, MISS, WATCHES
from lvpsim.jit import hook, kernel, mix, top
from lvpsim.mining.query import Work

SHIFTS = 5  # that are tried
_LOOK_BACK = 160  # samples
_SEEN = 512  # entries of the filter of values that a miss has been traced to
_POINTED = 2048  # and of the table of older values, which fits the idle workspace
_BELOW, _ABOVE = 128, 512  # bytes around a pointer
_SLOW = 50  # cycles of latency,
_LEAST_LEAD = 10  # and of lead
_MOST_MISSES = 256  # that are followed back
_LEAST_MISSES = 3
_POINTERS = 8  # one in so many entries is kept for pointers, which chance bases would crowd out
_KEPT = 0.5  # of a score, after each round
_TURN = 4  # by which that of a watched load is divided too, so that others get a turn
_ENTRY = np.dtype(
    [(name, "i8") for name in ("key", "pc", "shift", "row", "misses", "score")], align=True
)
ENTRY_BYTES = 12


@hook
def _credit(entries: np.ndarray, value: np.void, shift: int, base: int, miss: np.void) -> None:
    """A key that has been seen once gives way to the next."""
    key = mix(mix(value["pc"]) + 8 * base + shift)
    entry = entries[top(key, len(entries))]
    if entry.key != key and entry.misses <= 1:
        entry.key = key
        entry.pc = value["pc"]
        entry.shift = shift
        entry.misses = entry.score = entry.row = 0
    if entry.key == key and entry.row != miss["data"]:
        entry.row = miss["data"]
        entry.misses += 1
        entry.score += min(miss["cycle"] - value["cycle"], miss["latency"])


@hook
def _is_early(value: np.void, miss: np.void) -> bool:
    return value["kind"] == LOADED and miss["cycle"] - value["cycle"] >= _LEAST_LEAD


@hook
def _points_to(value: np.void, miss: np.void) -> bool:
    return -_BELOW <= miss["data"] - value["data"] < _ABOVE


@kernel
def _credit_recent(
    pointers: np.ndarray, indices: np.ndarray, samples: np.ndarray, misses: np.ndarray
) -> int:
    """Try each value that came shortly before a miss. Returns the work."""
    work = 0
    seen = np.zeros(_SEEN, np.int64)
    for row in misses:
        miss = samples[row]
        for value in samples[max(row - _LOOK_BACK, 0) : row]:
            work += 1
            place = top(mix(value.data), _SEEN)
            if not _is_early(value, miss) or seen[place] == mix(value.data) + row:
                continue
            seen[place] = mix(value.data) + row  # so that only the first load with it is credited
            if _points_to(value, miss):
                _credit(pointers, value, 0, 0, miss)
                work += 2
            elif 0 < value.data < 1 << 32:
                for shift in range(SHIFTS):
                    _credit(indices, value, shift, miss.data - (value.data << shift), miss)
                work += 2 * SHIFTS
    return work


@kernel
def _credit_older(pointers: np.ndarray, samples: np.ndarray, misses: np.ndarray) -> int:
    """Look up the older values by the lines that they point to. Returns the work."""
    latest = np.zeros(_POINTED, np.int64)  # rows
    entered = 0
    work = 0
    for row in misses:
        while entered < row - _LOOK_BACK:
            if samples[entered].kind == LOADED:
                latest[top(mix(samples[entered].data >> LINE_BITS), _POINTED)] = entered
            entered += 1
        miss = samples[row]
        for line in range(miss.data - _ABOVE >> LINE_BITS, (miss.data + _BELOW >> LINE_BITS) + 1):
            value = samples[latest[top(mix(line), _POINTED)]]
            if _is_early(value, miss) and _points_to(value, miss):
                _credit(pointers, value, 0, 0, miss)
            work += 2
    return work + entered


class Profile:
    """What the loads' values have promised, which fades from round to round."""

    def __init__(self, entries: int) -> None:
        self._entries = np.zeros(entries, _ENTRY)
        self.shifts: dict[int, int] = {}  # by the PCs to watch

    def add(self, survey: np.ndarray, work: Work) -> None:
        entries = self._entries
        for name in ("misses", "score"):
            entries[name] = entries[name] * _KEPT
        slow = np.flatnonzero((survey["kind"] == MISS) & (survey["latency"] >= _SLOW))
        pointers, indices = np.split(entries, [len(entries) // _POINTERS])
        work.add(_credit_recent(pointers, indices, survey, slow[-_MOST_MISSES:]))
        work.add(_credit_older(pointers, survey, slow) + 2 * len(entries))
        entries["score"][np.isin(entries["pc"], list(self.shifts))] //= _TURN
        best = entries[entries["misses"] >= _LEAST_MISSES]
        self.shifts = {}
        for pc, shift in best[np.argsort(-best["score"], kind="stable")][["pc", "shift"]].tolist():
            if len(self.shifts) < WATCHES:
                self.shifts.setdefault(pc, shift)
