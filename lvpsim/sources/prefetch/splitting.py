"""The sources that split a task's rows by some items, and count the actions in each part.

`vote` does so for a fixed list of contexts. `lvp` searches for the items that part the rows best,
one at a time, and also mines the cycles in each instruction's deltas.
"""

from typing import NamedTuple

import numpy as np

from lvpsim.hardware.prefetchers.common import records
from lvpsim.hardware.rules.prefetch import contexts
from lvpsim.hardware.rules.prefetch.contexts import HELD, ITEMS, VALUE
from lvpsim.jit import hook, kernel, lowest_bit, popcount
from lvpsim.mining.lvp import mine_streams
from lvpsim.mining.query import Work
from lvpsim.sources.prefetch.tasks import ACTIONS, LEAST, PATTERN, Tasks, is_better, share_of
from lvpsim.sources.prefetch.window import Window

SURE = 0.95  # the confidence at which an action needs no longer context
_DELTAS = np.cumsum(1 << np.array([contexts.DELTA, contexts.DELTA_2, contexts.DELTA_3]))
_VOTED = np.append(_DELTAS, 1 << np.array([contexts.REPEATS, contexts.WORD, contexts.PLACE]))
_LONGEST = 3  # items of a context
_BEAM = 2  # masks of each length that are extended
_CYCLE_DELTAS = 192  # that the LVP miner is given,
_CYCLE_LENGTH = 15  # and its longest pattern


class _Search(NamedTuple):
    """The room for patterns, and for counting."""

    patterns: np.ndarray
    totals: np.ndarray  # one record: the patterns so far, the most with this task's, and the work
    counts: np.ndarray  # of right and of wrong rows, by action
    alone: np.ndarray  # by action: its confidence under the PC alone
    is_counted: np.ndarray  # by row of the task
    settled: np.ndarray  # by row: the actions that a shorter context is sure of,
    settling: np.ndarray  # and the same with the contexts of this length
    confidence: float


@hook
def _count_bits(counts: np.ndarray, bits: int) -> None:
    while bits:
        counts[lowest_bit(bits)] += 1
        bits &= bits - 1


@hook
def _add_patterns(
    search: _Search, task: int, mask: int, items: int, settled: int
) -> tuple[int, int]:
    """For the counted part. Returns the rows that it gains on the PC alone, and sure actions."""
    totals = search.totals[0]
    score = sure = 0
    doubt = 1 + popcount(mask % VALUE)
    for bit in range(ACTIONS):
        right = search.counts[0, bit]
        rows = right + search.counts[1, bit]
        if not mask % VALUE:
            search.alone[bit] = right / max(rows, 1)
        if right < LEAST or right < search.confidence * (rows + doubt) or settled >> bit & 1:
            continue
        shorter = search.alone[bit] if mask % VALUE else 0
        if not is_better(right, rows, shorter):
            continue
        score += int(right - shorter * rows)
        sure |= int(right >= SURE * rows) << bit
        if totals.patterns < totals.most:
            pattern = search.patterns[totals.patterns]
            pattern.task = task
            pattern.mask = mask
            pattern["items"] = items
            pattern.bit = bit
            totals.patterns += 1
    return score, sure


@hook
def _split(search: _Search, tasks: Tasks, task: int, mask: int) -> int:
    """Add the patterns of one mask. Returns how many rows they gain on the PC alone."""
    totals = search.totals[0]
    if totals.patterns >= totals.most:
        return 0
    first = tasks.starts[task]
    items = tasks.items[first : tasks.starts[task + 1]]
    held = HELD[mask]
    score = 0
    search.is_counted[:] = False
    for leader in range(len(items)):
        if search.is_counted[leader]:
            continue
        rows = 0
        settled = -1
        for i in range(leader, len(items)):
            is_member = (items[i] ^ items[leader]) & held == 0
            search.is_counted[i] |= is_member
            rows += is_member
            settled &= search.settled[i] if is_member else -1
        totals.work += 2 * rows
        if rows < LEAST or (mask % VALUE and rows == len(items)):
            continue
        search.counts[:] = 0
        for i in range(leader, len(items)):
            if (items[i] ^ items[leader]) & held == 0:
                _count_bits(search.counts[0], tasks.right[first + i] & ~settled)
                _count_bits(search.counts[1], tasks.wrong[first + i] & ~settled)
        totals.work += 4 * rows + ACTIONS  # bit-sliced counters take a word at once
        own, sure = _add_patterns(search, task, mask, items[leader] & held, settled)
        score += own
        for i in range(leader, len(items)):
            search.settling[i] |= sure * ((items[i] ^ items[leader]) & held == 0)
    return score


@hook
def _settle(search: _Search) -> None:
    for i in range(len(search.settled)):
        search.settled[i] = search.settling[i]


@kernel
def _mine(search: _Search, tasks: Tasks, is_value: np.ndarray, searches: bool, limit: int) -> None:
    scores = np.zeros(VALUE, np.int64)  # by mask; -1 if it is untried or has been extended
    totals = search.totals[0]
    for task in range(len(tasks.triggers) - 1, -1, -1):
        if totals.work > limit:
            return
        totals.most = totals.patterns + share_of(len(search.patterns) - totals.patterns, task)
        search.settled[:] = search.settling[:] = 0
        _split(search, tasks, task, VALUE if is_value[task] else 0)
        if is_value[task]:
            continue
        _settle(search)
        if not searches:
            for mask in _VOTED:
                _split(search, tasks, task, mask)
                _settle(search)
            continue
        scores[:] = -1
        scores[0] = 1
        for _ in range(_LONGEST):
            shorter = scores.copy()
            scores[:] = -1
            for _ in range(_BEAM):
                best = shorter.argmax()
                for item in range(len(ITEMS) if shorter[best] > 0 else 0):
                    mask = best | 1 << item
                    if mask != best and scores[mask] < 0:
                        scores[mask] = _split(search, tasks, task, mask)
                shorter[best] = -1
            _settle(search)


def split(
    w: Window, tasks: Tasks, searches: bool, confidence: float, room: int, work: Work
) -> np.ndarray:
    """Up to `room` patterns of all tasks."""
    rows = int(np.diff(tasks.starts).max())
    search = _Search(
        patterns=np.zeros(room, PATTERN),
        totals=records(1, "patterns most work"),
        counts=np.zeros((2, ACTIONS), np.int64),
        alone=np.zeros(ACTIONS),
        is_counted=np.zeros(rows, np.bool_),
        settled=np.zeros(rows, np.int64),
        settling=np.zeros(rows, np.int64),
        confidence=confidence,
    )
    _mine(search, tasks, w.triggers.words[tasks.triggers], searches, work.limit - work.done)
    work.add(search.totals["work"][0])
    return search.patterns[: search.totals["patterns"][0]]


def _period_of_shape(shape: str) -> int:
    """Of a shape that goes round at least twice, or 0."""
    letters = shape.split()
    for period in range(1, len(letters) // 2 + 1):
        if letters[period:] == letters[:-period]:
            return period
    return 0


def period_of(w: Window, trigger: int, work: Work) -> int:
    """The LVP miner finds the cycle in a PC's deltas. Whole turns of it lead far ahead."""
    rows = w.trigger_rows[w.trigger_starts[trigger] : w.trigger_starts[trigger + 1]]
    deltas = w.samples["stride"][rows[-_CYCLE_DELTAS:]].astype(np.uint64)
    support = max(len(deltas) // 16, LEAST)
    found = mine_streams([deltas], support, support, _CYCLE_LENGTH, 0, work=work)
    cycles = [(p.support * p.length, n) for p in found if (n := _period_of_shape(p.sequence))]
    return max(cycles, default=(0, 1))[1]
