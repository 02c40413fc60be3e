"""The prefetch table's mining engine, which samples its events in bursts."""

from collections.abc import Mapping

import numpy as np
import simpy

from lvpsim.hardware.rules.live import LiveTable
from lvpsim.hardware.rules.parameters import MiningParameters
from lvpsim.mining.query import Work
from lvpsim.sim.mining_engine import MiningEngine, Process, Sampled
from lvpsim.sources.registry import Mined, MineRound

Columns = dict[str, np.ndarray]

_EPOCH = 1 << 16  # cycles between the sampler's deliveries
_FIRST = 8  # the first round starts at this fraction of the buffer, and each later one at twice


def _rows(columns: Columns, rows: slice) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


class BurstEngine(MiningEngine):
    """The buffer fills again while the miner works."""

    def __init__(
        self, source: str, parameters: MiningParameters, table: LiveTable, mine: MineRound
    ) -> None:
        super().__init__(source, parameters, table)
        self._mine = mine
        self._level = simpy.Container(self._env, parameters.buffer)
        self._enough = max(parameters.buffer // _FIRST, 1)
        self._buffer: list[Columns] = []
        self._pending: list[Columns] = []  # sampled, but not yet known to the hardware
        self.observed = self._total = self._dropped = 0
        for process in (self._sampler, self._miner):
            self._env.process(process())

    def observe(self, columns: Mapping[str, np.ndarray]) -> None:
        """Take the program's events since the last call, and sample them in bursts."""
        first = self.observed
        self.observed += len(columns["pc"])
        period = round(self._p.burst / self._p.sampling)
        for start in range(first - first % period, self.observed, period):
            low = max(start, first)
            high = min(start + self._p.burst, self.observed)
            if low < high:
                rows = slice(low - first, high - first)
                burst = {name: column[rows].copy() for name, column in columns.items()}
                self._pending.append(burst | {"number": np.arange(low, high)})

    def finish(self) -> None:
        self._buffer += self._pending
        self._pending = []
        if self._held() and (not self._rounds or self._held() >= self._p.buffer // _FIRST):
            self._table.install(self._mine(self._take(), Work(self._p.work_limit)).contents)

    def _held(self) -> int:
        return sum(len(burst["number"]) for burst in self._buffer)

    def _take(self) -> Columns:
        """Empty the buffer. Successive samples get the same `interval`."""
        columns = {
            name: np.concatenate([burst[name] for burst in self._buffer])
            for name in self._buffer[0]
        }
        self._buffer = []
        gaps = np.diff(columns["number"], prepend=-1) != 1
        return columns | {"interval": np.cumsum(gaps, dtype=np.int32)}

    def _sampler(self) -> Process:
        while True:
            yield self._env.timeout(_EPOCH)
            bursts = self._pending
            self._pending = []
            room = self._p.buffer - self._held()
            added = 0
            for burst in bursts:
                known = int(np.searchsorted(burst["number"], self._known))
                if known < len(burst["number"]):
                    self._pending.append(_rows(burst, slice(known, None)))
                kept = min(known, room - added)
                if kept:
                    self._buffer.append(_rows(burst, slice(kept)))
                added += kept
                self._total += known
                self._dropped += known - kept
            if added:
                yield self._level.put(added)

    def _await_window(self) -> Process:
        yield self._level.get(self._enough)
        if self._level.level:
            yield self._level.get(self._level.level)
        self._enough = min(2 * self._enough, self._p.buffer)

    def _mine_window(self, work: Work) -> tuple[Mined, int]:
        samples = self._take()
        return self._mine(samples, work), len(samples["number"])

    def _sampled(self) -> Sampled:
        return Sampled(self._total, self._dropped)
