"""The mining engine: a sampler, its buffer, a miner that takes time, and the table's write port.

They are SimPy processes on the program's clock. The program runs until their next event is due,
and then tells them what has happened since the last one.
"""

from collections.abc import Generator, Mapping
from typing import Any

import numpy as np
import simpy

from lvpsim.hardware.rules.live import LiveTable
from lvpsim.hardware.rules.parameters import MiningParameters
from lvpsim.mining.query import Work
from lvpsim.sim.stats import MiningStats, Round
from lvpsim.sources.registry import MineRound

Columns = dict[str, np.ndarray]

_EPOCH = 1 << 16  # cycles between the sampler's deliveries
_FIRST = 8  # the first round starts at this fraction of the buffer, and each later one at twice
_WRITE_BURST = 512  # rules that the port makes visible at once
_Process = Generator[simpy.Event, Any, None]


def _rows(columns: Columns, rows: slice) -> Columns:
    return {name: column[rows] for name, column in columns.items()}


class MiningEngine:
    """Keeps a live table filled from the events of a run."""

    def __init__(
        self, source: str, parameters: MiningParameters, table: LiveTable, mine: MineRound
    ) -> None:
        self._source = source
        self._p = parameters
        self._table = table
        self._mine = mine
        self._env = simpy.Environment()
        self._level = simpy.Container(self._env, parameters.buffer)
        self._port = simpy.Store(self._env, 1)
        self._buffer: list[Columns] = []
        self._pending: list[Columns] = []  # sampled, but not yet known to the hardware
        self.observed = self._known = self._sampled = self._dropped = 0
        self._rounds: list[Round] = []
        for process in (self._sampler, self._miner, self._installer):
            self._env.process(process())

    @property
    def due(self) -> int:
        """The cycle of the next event."""
        return int(self._env.peek())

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

    def advance(self, cycle: int, known: int) -> None:
        """Run up to a cycle, by which the hardware knows so many of the observed events."""
        self._known = known
        while self._env.peek() <= cycle:
            self._env.step()

    def finish(self) -> None:
        """Mine the samples that are left, in no time."""
        self._buffer += self._pending
        self._pending = []
        if self._held() and (not self._rounds or self._held() >= self._p.buffer // _FIRST):
            self._table.install(self._mine(self._take(), Work(self._p.work_limit)).contents)

    def stats(self) -> MiningStats:
        return MiningStats(self._source, self._sampled, self._dropped, tuple(self._rounds))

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

    def _sampler(self) -> _Process:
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
                self._sampled += known
                self._dropped += known - kept
            if added:
                yield self._level.put(added)

    def _miner(self) -> _Process:
        p = self._p
        enough = max(p.buffer // _FIRST, 1)
        while True:
            yield self._level.get(enough)
            if self._level.level:
                yield self._level.get(self._level.level)
            start = int(self._env.now)
            known = self._known
            samples = self._take()
            work = Work(p.work_limit)
            mined = self._mine(samples, work)
            yield self._env.timeout(int(work.done / p.mining_rate) if p.mining_rate else 0)
            written = self._env.event()
            yield self._port.put((mined.contents, written))
            replacement = yield written  # the next round's rules compete with these
            ended = Round(
                start=start,
                values=known,
                samples=len(samples["number"]),
                work=work.done,
                miner_work=mined.miner_work,
                gave_up=mined.gave_up,
                memory_bytes=mined.memory_bytes,
                end=int(self._env.now),
                installed=len(replacement.new),
                evicted=replacement.evicted,
                rules=len(mined.contents.rules),
                dropped=self._dropped,
            )
            self._rounds.append(ended)
            enough = min(2 * enough, p.buffer)

    def _installer(self) -> _Process:
        while True:
            contents, written = yield self._port.get()
            replacement = self._table.replace(contents)
            for start in range(0, len(replacement.new), _WRITE_BURST):
                rules = replacement.new[start : start + _WRITE_BURST]
                yield self._env.timeout(len(rules) * self._p.install_cycles)
                self._table.enable(rules)
            written.succeed(replacement)
