"""SPAM, BBS, KISP or the streaming miner as a source, which mines one task at a time.

A row becomes a sequence: its items, from the oldest, and then the actions that were right. The
items that a pattern skips are its wildcards. BBS and the streaming miner take it as a transaction.
"""

from typing import NamedTuple

import numpy as np

from lvpsim.errors import InputError
from lvpsim.hardware.rules.prefetch.contexts import FIELDS, HELD, ITEMS, VALUE
from lvpsim.jit import kernel, lowest_bit, popcount
from lvpsim.mining.database import Database
from lvpsim.mining.query import Work
from lvpsim.sources.miners import GeneralMiner, Task
from lvpsim.sources.prefetch.splitting import SURE
from lvpsim.sources.prefetch.tasks import ACTIONS, LEAST, PATTERN, Tasks, is_better, share_of
from lvpsim.sources.prefetch.window import Window

_LONGEST = 3  # items of a pattern, with its action
_SHARE = 48  # the least support is one in so many rows
_MOST_PATTERNS = 1024  # that the streaming miner is asked for
_PATTERN_BYTES = 6


class _Encoded(NamedTuple):
    """A database, and what each of its context items stands for."""

    items: np.ndarray
    events: np.ndarray
    sequences: np.ndarray
    masks: np.ndarray
    fields: np.ndarray


@kernel
def _encode(items: np.ndarray, right: np.ndarray, is_value: bool, support: int) -> _Encoded:
    """The first context item is the trigger itself. One that all rows have says no more."""
    rows = len(items)
    numbers = np.full((rows, len(ITEMS)), -1, np.int32)
    masks = np.zeros(1 + numbers.size, np.int64)
    fields = np.zeros(1 + numbers.size, np.int64)
    count = 0
    for item in range(0 if is_value else len(ITEMS) - 1, -1, -1):
        field = HELD[VALUE] if is_value else FIELDS[item]
        for leader in range(rows):
            if numbers[leader, item] == -1:
                members = np.flatnonzero((items ^ items[leader]) & field == 0)
                is_item = support <= len(members) < rows + is_value
                for member in members:
                    numbers[member, item] = count if is_item else -2
                masks[count] = VALUE if is_value else 1 << item
                fields[count] = items[leader] & field
                count += is_item
    flat = np.empty(rows * (len(ITEMS) + ACTIONS), np.int32)
    events = np.zeros(1 + rows * (len(ITEMS) + 1), np.int64)
    sequences = np.zeros(1 + rows, np.int64)
    size = event = sequence = 0
    for row in range(rows):
        if not right[row]:
            continue
        for number in numbers[row, ::-1]:
            if number >= 0:
                flat[size] = number
                size += 1
                event += 1
                events[event] = size
        bits = right[row]
        while bits:
            flat[size] = count + lowest_bit(bits)
            size += 1
            bits &= bits - 1
        event += 1
        events[event] = size
        sequence += 1
        sequences[sequence] = event
    ends = events[: event + 1], sequences[: sequence + 1]
    return _Encoded(flat[:size], *ends, masks[:count], fields[:count])


@kernel
def _confident(
    found: np.ndarray, encoded: _Encoded, tasks: Tasks, task: int, is_value: bool, confidence: float
) -> np.ndarray:
    """The patterns that are right often enough, and more often than a part of theirs."""
    patterns = np.zeros(len(found), PATTERN)
    alone = np.zeros((len(encoded.masks) + 1, ACTIONS))  # the confidence under one item, or none
    count = 0
    for length in range(is_value, _LONGEST):  # a value's context has its word
        for numbers in found:
            mask = items = held = 0
            shorter = 0.0
            bit = numbers[-1] - len(encoded.masks)
            for number in numbers[:-1]:
                shorter = max(shorter, alone[number, bit])
                if number >= 0:
                    mask |= encoded.masks[number]
                    items |= encoded.fields[number]
                    held += 1
            if held != length or shorter >= SURE:
                continue
            right = rows = 0
            for i in range(tasks.starts[task], tasks.starts[task + 1]):
                is_member = tasks.items[i] & HELD[mask] == items
                right += is_member & tasks.right[i] >> bit
                rows += is_member & (tasks.right[i] | tasks.wrong[i]) >> bit
            if length < 2:
                alone[numbers[-2], bit] = right / rows
            is_confident = right >= confidence * (rows + 1 + popcount(mask % VALUE))
            if is_confident and is_better(right, rows, shorter):
                pattern = patterns[count]
                pattern.task = task
                pattern.mask = mask
                pattern["items"] = items
                pattern.bit = bit
                count += 1
    return patterns[:count]


class GeneralSource:
    """The source that a general miner makes. `memory` is the most that a task has taken."""

    def __init__(self, miner: GeneralMiner, confidence: float, workspace: int) -> None:
        self._miner = miner
        self._confidence = confidence
        self._workspace = workspace
        self.memory = 0

    def __call__(self, w: Window, tasks: Tasks, room: int, work: Work) -> np.ndarray:
        parts = [np.zeros(0, PATTERN)]
        for task in reversed(range(len(tasks.triggers))):
            if not work.exhausted:
                is_value = bool(w.triggers.words[tasks.triggers[task]])
                parts.append(self._mine(tasks, task, is_value, work)[: share_of(room, task)])
                room -= len(parts[-1])
        return np.concatenate(parts)

    def _mine(self, tasks: Tasks, task: int, is_value: bool, work: Work) -> np.ndarray:
        """A task that overflows the workspace is tried again with every second row."""
        step = 1
        while True:
            rows = slice(tasks.starts[task], tasks.starts[task + 1], step)
            items, right = tasks.items[rows].copy(), tasks.right[rows].copy()
            support = max(len(items) // _SHARE, LEAST)
            if np.count_nonzero(right) < support:
                return np.zeros(0, PATTERN)
            encoded = _encode(items, right, is_value, support)
            work.add(2 * len(ITEMS) * len(items) + len(encoded.items))
            found = self._patterns(encoded, support, work)
            if found is not None:
                work.add(len(found) * (len(items) // 16 + 4))  # on bitmaps of the rows
                return _confident(found, encoded, tasks, task, is_value, self._confidence)
            step *= 2

    def _patterns(self, encoded: _Encoded, support: int, work: Work) -> np.ndarray | None:
        if len(encoded.items) * self._miner.bytes_an_item > self._workspace:
            return None
        labels = np.arange(len(encoded.masks) + ACTIONS, dtype=np.uint64)
        database = Database(encoded.items, encoded.events, encoded.sequences, labels)
        task = Task(database, len(encoded.masks), support, 1, _LONGEST, _MOST_PATTERNS)
        try:
            found = self._miner.mine(task, work)
        except InputError:  # past a limit of the miner's own
            return None
        memory = sum(array.nbytes for array in encoded)
        memory += found.memory + _PATTERN_BYTES * len(found.patterns)
        self.memory = max(self.memory, min(memory, self._workspace))
        return found.patterns if memory <= self._workspace else None
