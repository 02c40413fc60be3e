"""How far to believe a pattern that has held in a few samples.

Each context has odds, before any sample, of settling an action for good. They follow how often
such rules went on to hold, on the suite's training inputs: the innermost call and the last few
branches mostly do, while a branch far back is mostly one of many that agreed by accident.
"""

import numpy as np

from lvpsim.hardware.rules.value.parameters import BRANCH_LAGS, CALLER_LAGS, LAG_BITS
from lvpsim.jit import hook

SEVERAL_ITEMS = 49  # samples of a load, below which paths of several items are not worth seeking
PC_ODDS = 0.5
PATH_ODDS = 0.35
_BRANCH_ODDS = [0.8] * 3 + [0.2] * 5 + [0.02] * (BRANCH_LAGS - 8)
_CALLER_ODDS = [1.0] + [0.3] * (CALLER_LAGS - 1)
_LAG_ODDS = np.array([0, *_BRANCH_ODDS, *_CALLER_ODDS])
_FURTHER_ITEM = 0.3  # a factor for each item after the first
_NEAR_MISS = 0.9  # how often an action that is not settled may still be right


@hook
def odds_of(lags: int) -> float:
    """Of a wildcard path with these packed lags."""
    odds = 1 / _FURTHER_ITEM
    while lags:
        odds *= _FURTHER_ITEM * _LAG_ODDS[lags & (1 << LAG_BITS) - 1]
        lags >>= LAG_BITS
    return odds


@hook
def belief(odds: float, matches: int) -> float:
    """The chance that a pattern holds for good, after so many matches."""
    return 1 / (1 + _NEAR_MISS**matches / odds)
