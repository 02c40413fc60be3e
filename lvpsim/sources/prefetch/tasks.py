"""What a source is given: for each costly trigger, some rows and the actions that were right there.

A first scan lists the actions that would have met a miss, and keeps a trigger's 64 commonest. Each
row then has a bit for each of those that meets a miss, and another for each that wastes a line.
"""

from typing import NamedTuple

import numpy as np

from lvpsim.hardware.limits import LINE_BITS
from lvpsim.hardware.rules.prefetch.parameters import BASE_BITS, FOOTPRINT, OFFSET_BITS
from lvpsim.hardware.rules.prefetch.table import Action, line_of
from lvpsim.jit import hook, kernel, mix, open_hook, top
from lvpsim.sources.prefetch.window import UNUSED, Window, fate

ACTIONS = 64
LEAST = 4  # rows in which an action is right
ROW_BYTES = 2 + 8 + 8
ACTION = np.dtype([("action", "i8"), ("number", "i8"), ("shift", "i8")], align=True)
# A rule for one line, of one task. Its context has the items that one row has.
PATTERN = np.dtype([("task", "i8"), ("mask", "i8"), ("items", "i8"), ("bit", "i8")], align=True)
_COUNTER = np.dtype([*((name, "i8") for name in ACTION.names or ()), ("count", "i8")], align=True)
_DEVIATIONS = 2
_COUNTERS = 2048
SCAN_BYTES = 9 * _COUNTERS
_NEAR_MISSES = 48  # that are searched for lines within a footprint,
_NEXT_MISSES = 4  # for lines at any distance,
_FOLLOWERS = 24  # and for those that a value led to
_REACHES = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64])  # in misses of the same instruction


class Tasks(NamedTuple):
    """The rows of all tasks, one task after another."""

    triggers: np.ndarray  # by task: its number in the window
    starts: np.ndarray
    actions: np.ndarray  # by task and bit
    rows: np.ndarray  # of the window
    items: np.ndarray
    right: np.ndarray
    wrong: np.ndarray


@open_hook
def share_of(room: int, task: int) -> int:
    """The patterns that a task may have, of the `room` that the later tasks have left.

    A source takes the tasks from the last to the first, so the costliest get what is spare.
    """
    return room // (task + 1)


@hook
def is_better(right: int, rows: int, shorter: float) -> bool:
    """Whether a context is right more often than a shorter one, by more than chance explains."""
    return right - shorter * rows > _DEVIATIONS * np.sqrt(rows * shorter * (1 - shorter))


@hook
def _count(counters: np.ndarray, action: Action, number: int, shift: int) -> None:
    """An action that meets another in its counter takes one off that, and then its place."""
    counter = counters[top(mix(number << 5 | shift << 2 | action.value), _COUNTERS)]
    if not counter.count:
        counter.action = action.value
        counter.number = number
        counter.shift = shift
    is_own = counter.action == action.value and counter.number == number and counter.shift == shift
    counter.count += 1 if is_own else -1


@hook
def _count_addresses(w: Window, row: int, shift: int, counters: np.ndarray) -> None:
    for later in w.misses[w.earlier[row] : w.earlier[row] + _FOLLOWERS]:
        base = w.samples[later].data - (w.samples[row].data << shift)
        if abs(base) < 1 << BASE_BITS - 1:
            _count(counters, Action.ADDRESS, base, shift)


@hook
def _count_lines(w: Window, row: int, own: np.ndarray, period: int, counters: np.ndarray) -> None:
    """`own` has the instruction's rows from this one on. Their deltas may have a period."""
    line = w.samples[row].data >> LINE_BITS
    stride = w.samples[row].stride
    for i, later in enumerate(w.misses[w.earlier[row] : w.earlier[row] + _NEAR_MISSES]):
        delta = (w.samples[later].data >> LINE_BITS) - line
        if 0 < abs(delta) < (1 << OFFSET_BITS - 1 if i < _NEXT_MISSES else FOOTPRINT):
            _count(counters, Action.DELTAS, delta, 0)
    for reach in _REACHES:
        if reach * period < len(own):
            delta = (w.samples[own[reach * period]].data >> LINE_BITS) - line
            if stride and delta == reach * stride:
                _count(counters, Action.STRIDES, reach, 0)
            elif 0 < abs(delta) < 1 << OFFSET_BITS - 1:
                _count(counters, Action.DELTAS, delta, 0)


@hook
def _keep_commonest(counters: np.ndarray, actions: np.ndarray) -> int:
    """Returns how many actions that gives, and clears the counters."""
    frequent = 0
    for i in range(_COUNTERS):
        if counters[i].count >= LEAST:
            counters[frequent] = counters[i]
            frequent += 1
    for kept in range(min(frequent, ACTIONS)):
        best = counters[0]
        for counter in counters[:frequent]:
            best = counter if counter.count > best.count else best
        actions[kept].action = best.action
        actions[kept].number = best.number
        actions[kept].shift = best.shift
        best.count = 0
    for counter in counters:
        counter.count = 0
    return min(frequent, ACTIONS)


@kernel
def _label(w: Window, tasks: Tasks, places: np.ndarray, hints: np.ndarray) -> int:
    """Fill in the actions and the bits. Returns the work."""
    counters = np.zeros(_COUNTERS, _COUNTER)
    work = 0
    for task, trigger in enumerate(tasks.triggers):
        own = range(tasks.starts[task], tasks.starts[task + 1])
        for i in own:
            if w.triggers.words[trigger]:
                _count_addresses(w, tasks.rows[i], hints[task], counters)
            else:
                later = w.trigger_rows[places[i] : w.trigger_starts[trigger + 1]]
                _count_lines(w, tasks.rows[i], later, hints[task], counters)
        kept = _keep_commonest(counters, tasks.actions[task])
        work += len(own) * (_NEAR_MISSES + 3 * kept) + _COUNTERS // 4
        for i in own:
            sample = w.samples[tasks.rows[i]]
            for bit in range(kept):
                a = tasks.actions[task, bit]
                line = line_of(a.action, a.number, a.shift, sample.data, sample.stride)
                met = fate(w, tasks.rows[i], line)
                tasks.right[i] |= int(met >= 0) << bit
                tasks.wrong[i] |= int(met == UNUSED) << bit
    return work


def tasks_of(
    w: Window, triggers: np.ndarray, hints: np.ndarray, most_rows: int, random: np.random.Generator
) -> tuple[Tasks, int]:
    """Also returns the work. A hint is the shift of a load's values, or its deltas' period."""
    firsts = w.trigger_starts[triggers]
    sizes = w.trigger_starts[triggers + 1] - firsts
    counts = np.minimum(sizes, most_rows)
    starts = np.append(0, np.cumsum(counts))
    task = np.repeat(np.arange(len(triggers)), counts)
    # One row from each of so many equal parts. A fixed step would fall in with a cycle.
    parts = np.arange(starts[-1]) - starts[task]
    low, high = ((parts + end) * sizes[task] // counts[task] for end in (0, 1))
    places = firsts[task] + random.integers(low, high)
    rows = w.trigger_rows[places]
    tasks = Tasks(
        triggers=triggers,
        starts=starts,
        actions=np.zeros((len(triggers), ACTIONS), ACTION),
        rows=rows,
        items=w.samples["items"][rows],
        right=np.zeros(len(rows), np.int64),
        wrong=np.zeros(len(rows), np.int64),
    )
    return tasks, _label(w, tasks, places, hints)
