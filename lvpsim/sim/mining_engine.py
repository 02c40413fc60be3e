"""The mining engine: a sampler, a miner that takes time, and the table's write port.

They are SimPy processes on the program's clock. The program runs until their next event is due,
and then tells them what has happened since the last one.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import Any, NamedTuple

import simpy

from lvpsim.hardware.rules.live import LiveTable
from lvpsim.hardware.rules.parameters import MiningParameters
from lvpsim.mining.query import Work
from lvpsim.sim.stats import MiningStats, Round
from lvpsim.sources.registry import Mined

Process = Generator[simpy.Event, Any, None]

_WRITE_BURST = 512  # rules that the port makes visible at once


class Sampled(NamedTuple):
    """The samples since the start of the run."""

    total: int
    dropped: int


class _Start(NamedTuple):
    """Of a round: its cycle, and the program's events that the hardware knew by then."""

    cycle: int
    known: int


class MiningEngine(ABC):
    """Keeps a live table filled. Each kind of table has its own way to sample."""

    def __init__(self, source: str, parameters: MiningParameters, table: LiveTable) -> None:
        self._source = source
        self._p = parameters
        self._table = table
        self._env = simpy.Environment()
        self._known = 0
        self._rounds: list[Round] = []

    @abstractmethod
    def _await_window(self) -> Process:
        """Ends when the next round is to start."""

    @abstractmethod
    def _mine_window(self, work: Work) -> tuple[Mined, int]:
        """Take the samples and mine them. Also returns how many they were."""

    @abstractmethod
    def _sampled(self) -> Sampled: ...

    @abstractmethod
    def finish(self) -> None:
        """End a training run: mine the samples that are left, in no time."""

    @property
    def due(self) -> int:
        """The cycle of the next event."""
        return int(self._env.peek())

    def advance(self, cycle: int, known: int) -> None:
        """Run up to a cycle, by which the hardware knows so many of the program's events."""
        self._known = known
        while self._env.peek() <= cycle:
            self._env.step()

    def stats(self) -> MiningStats:
        return MiningStats(self._source, *self._sampled(), tuple(self._rounds))

    def _cycles_for(self, work: Work) -> int:
        return int(work.done / self._p.mining_rate) if self._p.mining_rate else 0

    def _miner(self) -> Process:
        p = self._p
        while True:
            yield from self._await_window()
            start = self._start_of_round()
            work = Work(p.work_limit)
            mined, samples = self._mine_window(work)
            yield self._env.timeout(self._cycles_for(work))
            replacement = self._table.replace(mined.contents)
            for first in range(0, len(replacement.new), _WRITE_BURST):
                rules = replacement.new[first : first + _WRITE_BURST]
                yield self._env.timeout(len(rules) * p.install_cycles)
                self._table.enable(rules)
            self._end_round(start, samples, work, mined, len(replacement.new), replacement.evicted)

    def _start_of_round(self) -> _Start:
        return _Start(int(self._env.now), self._known)

    def _end_round(
        self, start: _Start, samples: int, work: Work, mined: Mined, installed: int, evicted: int
    ) -> None:
        ended = Round(
            start=start.cycle,
            values=start.known,
            samples=samples,
            work=work.done,
            miner_work=mined.miner_work,
            gave_up=mined.gave_up,
            memory_bytes=mined.memory_bytes,
            end=int(self._env.now),
            installed=installed,
            evicted=evicted,
            rules=len(mined.contents.rules),
            dropped=self._sampled().dropped,
        )
        self._rounds.append(ended)
