"""The value table's mining engine, whose sampler watches a few loads at a time."""

from lvpsim.hardware.rules.value.live import ValueTable
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.mining.query import Work
from lvpsim.sim.mining_engine import MiningEngine, Process, Sampled
from lvpsim.sources.registry import SOURCES, Mined
from lvpsim.sources.value.proposal import Source
from lvpsim.sources.value.rounds import Rounds
from lvpsim.sources.value.watching import Watching

_LEAST_WAIT = 1 << 10  # cycles


class WatchEngine(MiningEngine):
    """The sampler itself is part of the table, and so sees each value as it is learned."""

    def __init__(
        self, name: str, source: Source, p: Parameters, table: ValueTable, training: bool
    ) -> None:
        super().__init__(name, p, table)
        self._watching = Watching(table.state.sampler, p, successive=name.lower() not in SOURCES)
        self._mining = Rounds(source, p, table, training)
        self._env.process(self._miner())

    def _await_window(self) -> Process:
        if self._rounds:
            self._watching.release(self._known)
        while self._known < self._watching.due:
            yield self._env.timeout(max(self._watching.due - self._known, _LEAST_WAIT))

    def _mine_window(self, work: Work) -> tuple[Mined, int]:
        window = self._watching.take(self._known)
        return self._mining.mine(window, self._known, work), len(window.samples)

    def _sampled(self) -> Sampled:
        dropped = self._watching.dropped
        return Sampled(self._watching.sampled + dropped, dropped)

    def finish(self) -> None:
        window = self._watching.take(self._known, everything=True)
        mined = self._mining.mine(window, self._known, Work(self._p.work_limit))
        self._table.install(self._mining.with_portable_rules(mined.contents))
