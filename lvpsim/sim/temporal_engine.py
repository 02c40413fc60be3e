"""The mining engine of `mined-temporal`. Its one miner turns to sequences whenever it is idle."""

from lvpsim.hardware.rules.temporal.live import TemporalTable
from lvpsim.hardware.rules.temporal.parameters import Parameters
from lvpsim.mining.query import Work
from lvpsim.sim.mining_engine import Process, Sampled
from lvpsim.sim.prefetch_engine import PrefetchEngine
from lvpsim.sources.prefetch import rounds
from lvpsim.sources.registry import Mined
from lvpsim.sources.temporal import pairs
from lvpsim.sources.temporal.rounds import SequenceRounds
from lvpsim.sources.temporal.sizing import Sizing


class TemporalEngine(PrefetchEngine):
    """Its rounds are of either kind."""

    _table: TemporalTable

    def __init__(
        self,
        name: str,
        source: rounds.Source | None,
        sequence_source: pairs.Source | None,
        p: Parameters,
        table: TemporalTable,
    ) -> None:
        super().__init__(name, source, p, table)
        workspace = self._mining.workspace
        self._sequences = SequenceRounds(name.lower(), sequence_source, p, table, workspace)
        self._sizing = Sizing(table)
        self._log_bytes = p.miner_bytes - p.spatial_bytes
        self._fixed_bytes = p.miner_bytes - workspace
        self._logged = self._skipped = 0

    def _idle(self) -> Process:
        if self._sequences.is_due:
            yield from self._round()
        yield from super()._idle()

    def _round(self) -> Process:
        p = self._p
        start = self._start_of_round()
        work = Work(p.work_limit)
        mined = self._sequences.mine(work)
        self._logged += mined.misses + mined.skipped
        self._skipped += mined.skipped
        ways = self._sizing.ways_after(mined)
        # Execution runs ahead of the clock. The miner gets nothing that has not happened yet.
        yield self._env.timeout(max(mined.last_cycle - self._env.now, 0))
        yield self._env.timeout(self._cycles_for(work) + len(mined.sequences) * p.install_cycles)
        moved = self._table.resize(ways) if ways != self._table.ways else 0
        installed, evicted = self._table.add(mined.sequences)
        yield self._env.timeout(moved * p.install_cycles)
        memory = self._fixed_bytes + mined.memory_bytes
        outcome = Mined(self._table.contents, mined.miner_work, work.exhausted, memory)
        self._end_round(start, mined.misses, work, outcome, installed, evicted)

    def _mine_window(self, work: Work) -> tuple[Mined, int]:
        mined, samples = super()._mine_window(work)
        return mined._replace(memory_bytes=mined.memory_bytes + self._log_bytes), samples

    def _sampled(self) -> Sampled:
        return Sampled(super()._sampled().total + self._logged, self._skipped)

    def finish(self) -> None:
        super().finish()
        self._table.add(self._sequences.mine(Work(self._p.work_limit)).sequences)
