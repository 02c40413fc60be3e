"""Confidence counters: resetting, saturating and forward-probabilistic."""

from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from lvpsim.hardware.parameters import SeededParameters
from lvpsim.hardware.predictors.interface import Load
from lvpsim.jit import Int, choose, hook, mix, open_hook

_STEPS = 15  # of a probabilistic counter that can have odds of their own


class Counter(NamedTuple):
    """How a confidence counter moves. `recount` applies it."""

    sure: int  # the count from which it predicts
    most: int
    penalty: int
    odds: int  # 4 bits for each count: it rises once in 2 to that power
    seed: int


class CounterParameters(SeededParameters):
    """The parameters of a design whose entries have confidence counters."""

    counter: Literal["resetting", "saturating", "probabilistic"] = Field(
        default="resetting", description="resetting, saturating or probabilistic"
    )
    threshold: int | None = Field(
        default=None,
        ge=0,
        le=65535,
        description="the count from which it predicts; default: 31, or 7 if probabilistic",
    )
    penalty: int = Field(
        default=8, ge=1, le=65535, description="what a wrong value takes off a saturating counter"
    )
    odds: tuple[int, ...] = Field(
        default=(1, 16, 16, 16, 16, 32, 32),
        min_length=1,
        max_length=_STEPS,
        description="a probabilistic counter's steps are taken once in so many times",
    )

    @property
    def sure(self) -> int:
        default = 7 if self.counter == "probabilistic" else 31
        return default if self.threshold is None else self.threshold

    @property
    def counter_bits(self) -> int:
        return self.sure.bit_length()

    def make_counter(self) -> Counter:
        if self.counter == "saturating":
            return Counter(self.sure, (1 << self.counter_bits) - 1, self.penalty, 0, self.seed)
        if self.counter == "resetting":
            return Counter(self.sure, self.sure, self.sure, 0, self.seed)
        steps = [*self.odds, *self.odds[-1:] * _STEPS][:_STEPS]
        odds = sum(n.bit_length() - 1 << 4 * i for i, n in enumerate(steps))
        return Counter(self.sure, self.sure, self.sure, odds, self.seed)

    @model_validator(mode="after")
    def _meaningful(self) -> Self:
        if any(n & n - 1 or not 0 < n < 1 << 16 for n in self.odds):
            raise ValueError("odds must be powers of two from 1 to 32768")
        for name, kind in (("penalty", "saturating"), ("odds", "probabilistic")):
            changed = getattr(self, name) != type(self).model_fields[name].default
            if changed and self.counter != kind:
                raise ValueError(f"{name} applies only to counter = {kind!r}")
        return self


@open_hook
def random(seed: int, load: Load, draw: int) -> Int:
    """63 random bits. They depend on nothing but the seed, the load's number and the draw's."""
    bits = mix(mix(seed * 64 + draw + 1) ^ load.number)
    bits = (bits ^ (bits >> 29 & 0x7FFFFFFFF)) * 0x2545F4914F6CDD1D
    return (bits ^ (bits >> 32 & 0xFFFFFFFF)) & 0x7FFFFFFFFFFFFFFF


@hook
def chance(seed: int, load: Load, draw: int, exponent: int) -> bool:
    """True once in 2 ** exponent."""
    return random(seed, load, draw) & (1 << exponent) - 1 == 0


@open_hook
def recount(counter: Counter, count: int, right: bool, load: Load) -> int:
    """A count after a right or a wrong value."""
    raised = count + 1
    if counter.odds:
        exponent = counter.odds >> 4 * min(count, _STEPS - 1) & 15
        raised = count + chance(counter.seed, load, 0, exponent)
    return choose(right, min(raised, counter.most), max(count - counter.penalty, 0))
