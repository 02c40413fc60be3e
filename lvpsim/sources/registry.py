"""The built-in pattern sources, and what the mining engine expects of a round of mining."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lvpsim.mining.query import Work
from lvpsim.sources import miners
from lvpsim.sources.databases import Miner


class BuiltInSource(NamedTuple):
    """A source that ships with lvpsim. `make_miner` gives its general miner of prefetch rules."""

    description: str
    make_miner: Callable[[], Miner] | None = None


DEFAULT_SOURCE = "lvp"
CONTROL = "vote"
SOURCES = {
    "lvp": BuiltInSource("shift classes with wildcards, and the few branches that settle a load"),
    "spam": BuiltInSource("sequences, whose skipped events are wildcards", lambda: miners.spam),
    "bbs": BuiltInSource("itemsets, from an index of signatures", miners.Bbs),
    "kisp": BuiltInSource("sequences, at the support that fills the table", lambda: miners.kisp),
    "stream": BuiltInSource("the top itemsets", miners.Stream),
    CONTROL: BuiltInSource("no mining: a majority vote in each whole path; for values only"),
}
PREFETCH_SOURCES = [name for name in SOURCES if name != CONTROL]


class Mined(NamedTuple):
    """A table's next contents, and what the source took before selection began."""

    contents: Any
    miner_work: int
    gave_up: bool
    memory_bytes: int


MineRound = Callable[[dict[str, np.ndarray], Work], Mined]
