"""Mining the value table: a source proposes, and selection replays and chooses."""

import numpy as np

from lvpsim.hardware.predictors.hybrid import PLACE_BITS
from lvpsim.hardware.rules.live import LiveTable
from lvpsim.hardware.rules.value.contents import Contents
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.mining.query import Work
from lvpsim.sources.registry import SOURCES, Mined, MineRound
from lvpsim.sources.value.items import ItemSource
from lvpsim.sources.value.lvp import Lvp
from lvpsim.sources.value.proposal import Source
from lvpsim.sources.value.selection import select
from lvpsim.sources.value.window import ValueWindow, histories

_SAMPLE_BYTES = 8 + 1 + 8 + 8 + 2 + 4  # PC, word, value, path, instances in flight and latency
_ONLINE_TRIAL = 16  # online, shapes are tried on one row in so many
_FIXED_TRIAL = 1 << 17  # for a fixed table, on so many rows


def built_in_source(name: str, p: Parameters) -> Source:
    make_miner = SOURCES[name.lower()].make_miner
    return ItemSource(make_miner, p) if make_miner else Lvp(p, loads=64, values=64, most=160)


def online_rounds(source: Source, p: Parameters, table: LiveTable, place: int) -> MineRound:
    """`place` is the table's in a hybrid. What the designs before it predict needs no rules."""

    def mine(samples: dict[str, np.ndarray], work: Work) -> Mined:
        reason = np.abs(samples["verdict"])
        covered = (reason > 0) & (reason % (1 << PLACE_BITS) < place)
        window = ValueWindow.of(samples | {"covered": covered})
        h = histories(window, p)
        proposal = source(window, h, work)
        miner_work = work.done
        gave_up = work.exhausted
        trial = max(len(window.load) // _ONLINE_TRIAL, 2048)
        contents = select(window, h, proposal, p, work, table.contents, trial)
        return Mined(contents, miner_work, gave_up, proposal.memory + _SAMPLE_BYTES * p.buffer)

    return mine


def mine_fixed(window: ValueWindow, p: Parameters) -> Contents:
    """A table's contents from one window, with no limit on the work."""
    work = Work()
    h = histories(window, p)
    return select(window, h, Lvp(p)(window, h, work), p, work, Contents.of([]), _FIXED_TRIAL)
