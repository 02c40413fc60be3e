"""How far to believe a pattern that has held in a few samples."""

from lvpsim.hardware.rules.value.parameters import LAG_BITS
from lvpsim.jit import hook
from lvpsim.sources.value.window import Language


@hook
def odds_of(lags: int, language: Language) -> float:
    odds = 1 / language.knobs[0]
    while lags:
        odds *= language.knobs[0] * language.odds[lags & (1 << LAG_BITS) - 1]
        lags >>= LAG_BITS
    return odds


@hook
def belief(odds: float, matches: int, language: Language) -> float:
    return 1 / (1 + language.knobs[3] ** matches / odds)
