"""One round of mining the prefetch table: tasks, a source's patterns, and selection."""

from collections.abc import Callable

import numpy as np

from lvpsim.hardware.rules.prefetch import sampler
from lvpsim.hardware.rules.prefetch.contexts import ANY_PC
from lvpsim.hardware.rules.prefetch.live import PrefetchTable
from lvpsim.hardware.rules.prefetch.parameters import Parameters
from lvpsim.mining.query import Work
from lvpsim.sources.miners import MINERS
from lvpsim.sources.prefetch import splitting, tasks, watching
from lvpsim.sources.prefetch.general import GeneralSource
from lvpsim.sources.prefetch.replay import CANDIDATE, CANDIDATE_BYTES, MISS_BYTES, POOL_BYTES
from lvpsim.sources.prefetch.selection import select
from lvpsim.sources.prefetch.tasks import Tasks, tasks_of
from lvpsim.sources.prefetch.window import INDEX_BYTES, Window, window_of
from lvpsim.sources.registry import CONTROL, DEFAULT_SOURCE, Mined

# From a window, its tasks and the room for patterns, to those.
Source = Callable[[Window, Tasks, int, Work], np.ndarray]

_TASK_ROWS = 256
_MOST_POOLED = 1 << 17
_CYCLE_TASKS = 8  # the costliest, whose deltas the LVP miner is given
_SLACK = 0.9  # by which a pattern may fall short of the confidence in a task's few rows


def _candidates(w: Window, found: Tasks, patterns: np.ndarray) -> np.ndarray:
    candidates = np.zeros(len(patterns), CANDIDATE)
    candidates["pc"] = w.triggers.keys[found.triggers[patterns["task"]]].view(np.int64)
    candidates["mask"] = patterns["mask"]
    candidates["items"] = patterns["items"]
    actions = found.actions[patterns["task"], patterns["bit"]]
    for name in ("action", "number", "shift"):
        candidates[name] = actions[name]
    return candidates


class Rounds:
    """The miner of one table. `name` is a built-in source's, unless a `source` is given."""

    def __init__(
        self, name: str, source: Source | None, p: Parameters, table: PrefetchTable
    ) -> None:
        self._p = p
        self._table = table
        self._random = np.random.default_rng(p.seed)
        self._mines_cycles = name == DEFAULT_SOURCE
        profile_entries = min(p.spatial_bytes >> 8, 1 << 14)
        self.profile = watching.Profile(profile_entries)
        self._shifts: dict[int, int] = {}  # by the loads whose values this round mines
        own = table.spatial.sampler
        self._fixed_bytes = sampler.bytes_of(own) + INDEX_BYTES * len(own.samples)
        self._fixed_bytes += watching.ENTRY_BYTES * profile_entries
        self.workspace = workspace = p.spatial_bytes - self._fixed_bytes
        self._most_rows = min(p.mined_samples, workspace // 4 // tasks.ROW_BYTES)
        self._room = workspace // 4 // CANDIDATE_BYTES
        self._pool = np.zeros(min(workspace // 2 // POOL_BYTES, _MOST_POOLED), np.int64)
        self._scan_bytes = min(tasks.SCAN_BYTES, workspace // 2)
        confidence = _SLACK * p.confidence
        if name in MINERS:
            source = GeneralSource(MINERS[name], confidence, workspace // 2)
        self._source = source or (
            lambda w, found, room, work: splitting.split(
                w, found, name != CONTROL, confidence, room, work
            )
        )

    def _triggers(self, w: Window) -> np.ndarray:
        """As many as fit of the PCs whose misses cost most; the watched loads' values; any PC."""
        count = int(w.triggers.size[0]) + 1
        sizes = np.diff(w.trigger_starts[: count + 1])
        owners = np.repeat(np.arange(count), sizes)
        costs = np.bincount(owners, w.samples["latency"][w.trigger_rows] + 1, count)
        is_value = w.triggers.words[:count] != 0
        is_watched = np.isin(w.triggers.keys[:count], list(self._shifts))
        costs[is_value] = np.where(is_watched[is_value], np.inf, 0)
        costs[sizes < max(self._p.min_support, tasks.LEAST)] = 0
        order = np.argsort(-costs, kind="stable")[: np.count_nonzero(costs)]
        order = order[np.cumsum(np.minimum(sizes[order], self._task_rows)) <= self._most_rows]
        is_any = w.triggers.keys.view(np.int64)[order] == ANY_PC
        return order[np.lexsort((is_value[order], is_any))]

    @property
    def _task_rows(self) -> int:
        return min(_TASK_ROWS, self._most_rows // 4)

    def _hints(self, w: Window, triggers: np.ndarray, work: Work) -> np.ndarray:
        hints = np.ones(len(triggers), np.int64)
        left = _CYCLE_TASKS if self._mines_cycles else 0
        for task, trigger in enumerate(triggers.tolist()):
            pc = int(w.triggers.keys.view(np.int64)[trigger])
            if w.triggers.words[trigger]:
                hints[task] = self._shifts[pc]
            elif left and pc != ANY_PC:
                hints[task] = splitting.period_of(w, trigger, work)
                left -= 1
        return hints

    def mine(self, samples: np.ndarray, survey: int, work: Work) -> Mined:
        """The first `survey` samples include the values of all loads."""
        w = window_of(samples, self._p, work)
        watched = self.profile.shifts
        self.profile.add(samples[:survey], work)
        self._shifts = watched | self.profile.shifts
        triggers = self._triggers(w)
        candidates = np.zeros(0, CANDIDATE)
        memory = MISS_BYTES * len(w.misses) + POOL_BYTES * len(self._pool)
        if len(triggers):
            hints = self._hints(w, triggers, work)
            found, units = tasks_of(w, triggers, hints, self._task_rows, self._random)
            work.add(units)
            candidates = _candidates(w, found, self._source(w, found, self._room, work))
            scratch = max(self._scan_bytes, getattr(self._source, "memory", 0))
            memory = max(memory, tasks.ROW_BYTES * len(found.rows) + scratch)
        memory += self._fixed_bytes + CANDIDATE_BYTES * len(candidates)
        miner_work = work.done
        gave_up = work.exhausted
        old = self._table.contents.rules
        contents = select(w, candidates, old, self._table.accuracies(), self._pool, self._p, work)
        return Mined(contents, miner_work, gave_up, memory)
