"""The part of a trace that rules are mined from, and what a history holds at each of its values."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self

import numpy as np

from lvpsim.hardware.predictors.interface import keys_of
from lvpsim.hardware.rules.value.history import EQUAL, RUNS, push, row_length, run_limits
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.jit import lean_kernel
from lvpsim.sources.sampling import grouped
from lvpsim.trace.keys import Numbering
from lvpsim.trace.schema import Chunk

FACTS = ("path", "in_flight")
_SLICES = 32


class ValueWindow(NamedTuple):
    """Loaded words in program order, in intervals between which some are left out."""

    loads: Numbering
    load: np.ndarray
    value: np.ndarray
    path: np.ndarray
    in_flight: np.ndarray
    latency: np.ndarray | None
    covered: np.ndarray | None  # whether a design before the table in a hybrid predicted it
    interval: np.ndarray  # each row's
    by_load: np.ndarray  # the rows, a load after another

    @classmethod
    def of(cls, columns: Mapping[str, np.ndarray]) -> Self:
        """From columns by their names in a chunk, less `load.`, and `interval`."""
        loads = Numbering()
        load = loads(columns["pc"], columns["word"])
        _, by_load = grouped(load, np.arange(len(load)), len(loads))
        return cls(
            loads=loads,
            load=load,
            value=columns["value"].view(np.int64),
            path=columns["path"],
            in_flight=columns["in_flight"],
            latency=columns.get("latency"),
            covered=columns.get("covered"),
            interval=columns["interval"],
            by_load=by_load,
        )

    def keys(self, rows: np.ndarray) -> np.ndarray:
        return keys_of(self.loads.keys, self.loads.words)[self.load[rows]]


def sample(chunks: Iterable[Chunk], values: int, size: int) -> ValueWindow:
    """The first `values` loaded words or, past `size` of them, evenly spaced slices of those."""
    length = values if values <= size else size // _SLICES
    starts = np.linspace(0, values - length, 1 if values <= size else _SLICES).astype(np.int64)
    parts: dict[str, list[np.ndarray]] = {name: [] for name in ("pc", "word", "value", *FACTS)}
    seen = 0
    for chunk in chunks:
        for start in starts.tolist():
            rows = slice(max(start - seen, 0), max(start + length - seen, 0))
            if rows.stop and rows.start < chunk.counts.values:
                for name, column in parts.items():
                    column.append(chunk[f"load.{name}"][rows].copy())
        seen += chunk.counts.values
        if seen >= values:
            break
    columns = {name: np.concatenate(column) for name, column in parts.items()}
    return ValueWindow.of(
        columns | {"interval": np.arange(len(starts), dtype=np.int32).repeat(length)}
    )


class Replay(NamedTuple):
    """What an unlimited history table holds when each word is predicted."""

    equal: np.ndarray
    runs: np.ndarray
    in_flight: np.ndarray
    right: np.ndarray  # a bit for each source of a Test that gives the word's value


class Histories(NamedTuple):
    """A window's loads one after another: each value, and its history once it is learned."""

    value: np.ndarray
    equal: np.ndarray
    runs: np.ndarray
    first: np.ndarray  # where that history began
    place: np.ndarray  # here, of each row of the window


@lean_kernel
def _learn(window: tuple, history: np.ndarray, depth: int, limits: int, out: Histories) -> None:
    by_load, load, interval, value = window
    first = last = 0
    for j, row in enumerate(by_load):
        if load[row] != load[last] or interval[row] != interval[last]:
            first = j
            history[EQUAL] = 0
            history[RUNS] = 0
        push(history, depth, value[row], limits)
        out.value[j] = value[row]
        out.equal[j] = history[EQUAL]
        out.runs[j] = history[RUNS]
        out.first[j] = first
        out.place[row] = j
        last = row


def histories(window: ValueWindow, p: Parameters) -> Histories:
    out = Histories._make(np.empty((len(Histories._fields), len(window.load)), np.int64))
    columns = window.by_load, window.load, window.interval, window.value
    history = np.zeros(row_length(p.depth), np.int64)
    limits = run_limits(p.run_bits, p.oldest)
    _learn(columns, history, p.depth, limits, out)
    return out


@lean_kernel
def _replay(
    h: Histories, rows: np.ndarray, in_flight: np.ndarray, depth: int, ahead: int, out: Replay
) -> None:
    for i, row in enumerate(rows):
        j = h.place[row]
        known = j - in_flight[i] - 1
        steps = max(in_flight[i] + ahead, 0) + 1
        out.equal[i] = out.runs[i] = out.right[i] = 0
        out.in_flight[i] = steps - 1
        if known < h.first[j] or known + steps >= len(h.value):
            continue
        target = h.value[known + steps]
        last = h.value[known]
        right = np.int64(last + steps * (last - h.value[known - 1]) == target) << depth
        for source in range(depth):
            right |= np.int64(h.value[np.uint64(max(known - source, 0))] == target) << source
        out.equal[i] = h.equal[known]
        out.runs[i] = h.runs[known]
        out.right[i] = right


def replay(
    h: Histories, rows: np.ndarray, in_flight: np.ndarray, depth: int, ahead: int = 0
) -> Replay:
    """With `ahead` of 1 or -1, each history is asked for its load's next or previous instance."""
    types = np.int64, np.int64, np.uint16, np.uint8
    out = Replay._make(np.empty(len(rows), dtype) for dtype in types)
    _replay(h, rows, in_flight, depth, ahead, out)
    return out
