"""Mining the prefetch table: a source proposes, and selection replays and chooses."""

import numpy as np

from lvpsim.hardware.rules.live import LiveTable
from lvpsim.hardware.rules.prefetch.parameters import Parameters
from lvpsim.mining.query import Work
from lvpsim.sources.prefetch.events import window_of
from lvpsim.sources.prefetch.proposals import propose
from lvpsim.sources.prefetch.selection import select
from lvpsim.sources.registry import SOURCES, Mined, MineRound

_SAMPLE_BYTES = 1 + 7 + 8 + 4 + 3  # kind, PC, data, cycle and extra


def online_rounds(source: str, p: Parameters, table: LiveTable) -> MineRound:
    make_miner = SOURCES[source.lower()].make_miner
    miner = make_miner() if make_miner else None

    def mine(samples: dict[str, np.ndarray], work: Work) -> Mined:
        window = window_of(samples, p, work)
        candidates, memory = propose(window, miner, p, work)
        miner_work = work.done
        gave_up = work.exhausted
        contents = select(window, candidates, table.contents, p, work)
        return Mined(contents, miner_work, gave_up, memory + _SAMPLE_BYTES * p.buffer)

    return mine
