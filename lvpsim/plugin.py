"""What a plug-in may import. The docs show a predictor, a prefetcher and a source."""

import numpy as np

from lvpsim.hardware.parameters import DesignParameters
from lvpsim.hardware.predictors.confidence import Counter, CounterParameters, random, recount
from lvpsim.hardware.predictors.interface import (
    MAX_DISTANCE,
    TICKETS,
    Load,
    Outcome,
    Word,
    at_fetch,
    copy_store,
    copy_word,
    read_early,
)
from lvpsim.hardware.prefetchers.interface import (
    Access,
    Fill,
    Loaded,
    PrefetcherParameters,
    request,
)
from lvpsim.jit import Int, mix, open_hook, top
from lvpsim.sources.value.custom import Candidates, Pattern, Samples

__all__ = [
    "MAX_DISTANCE",
    "TICKETS",
    "Access",
    "Candidates",
    "Counter",
    "CounterParameters",
    "DesignParameters",
    "Fill",
    "Load",
    "Loaded",
    "Outcome",
    "Pattern",
    "PrefetcherParameters",
    "Samples",
    "Word",
    "at_fetch",
    "copy_store",
    "copy_word",
    "index",
    "random",
    "read_early",
    "recount",
    "request",
]


@open_hook
def index(key: int, size: int) -> Int:
    """A number below `size` that depends on all of a key's bits."""
    return np.int64(top(mix(key), size))
