"""Rules, and the shapes that they test."""

from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from lvpsim.hardware.rules.value.history import AGE
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.settings import Settings

KINDS = ("constant", "repeat", "stride", "shape", "wildcard")
CONTEXTS = ("any_load", "pc", "pc_path")


def _from_hex(text: Any) -> Any:
    return int(text, 0) if isinstance(text, str) else text


# In a file it is a hex string, since many JSON readers round numbers past 2**53.
Word = Annotated[
    int, Field(ge=0, lt=1 << 64), BeforeValidator(_from_hex), PlainSerializer(hex, when_used="json")
]


class Test(NamedTuple):
    """A shape as the hardware applies it: arrays by the number of instances in flight."""

    care: np.ndarray
    bits: np.ndarray
    shortfall: np.ndarray
    source: np.ndarray  # which value of the history is predicted; `depth` for the stride


class Shape(Settings):
    """A test of a load's history, and the value that follows if it passes."""

    kind: Literal["repeat", "stride", "shape", "wildcard"]
    pattern: str = Field(max_length=200)  # for people
    distance: int = Field(ge=0)  # predicts the value this far back; 0: the last plus the stride
    care: Word = 0  # the equality bits that are tested
    bits: Word = 0
    run: int = Field(default=0, ge=0)  # steps for which the equality at `distance` has held
    span: int = Field(ge=0)  # values that the history must have seen
    reach: int | None = Field(default=None, ge=0, le=14)  # the most instances in flight

    @property
    def signature(self) -> tuple:
        """Shapes with the same one behave alike."""
        return self.distance, self.care, self.bits, self.run, self.span, self.reach

    def fits(self, p: Parameters) -> bool:
        return (
            self.distance <= p.depth
            and self.span <= p.oldest
            and self.run < 1 << p.run_bits
            and self.care < 1 << p.steps * p.width
            and not self.bits & ~self.care
        )

    def test(self, p: Parameters, most_in_flight: int) -> Test:
        # With k instances in flight the newest k steps are unknown. A cycle is back in phase
        # after `distance` steps, so the test moves by k modulo that.
        in_flight = np.arange(most_in_flight + 1)
        shift = in_flight % max(self.distance, 1)
        age = np.maximum(self.span - shift, 1)
        if self.reach is not None:
            age[self.reach + 1 :] = 128  # never
        equality = self.distance - 1 if self.distance else p.depth
        needed = np.zeros((len(in_flight), 8), np.uint8)
        needed[:, equality] = self.run
        needed[:, AGE] = age
        return Test(
            self.care >> shift * p.width,
            self.bits >> shift * p.width,
            (128 - needed).view("<i8")[:, 0],
            equality - shift,
        )


class Rule(Settings):
    """context -> action. With no PC it applies to any load, and so to any program."""

    pc: Word | None = None
    word: int = Field(default=0, ge=0, le=255)
    path_length: int = Field(default=0, ge=0, le=64)
    path: Word = 0
    shape: Shape | None = None
    constant: Word | None = None
    support: int = Field(default=0, ge=0, lt=1 << 62)  # its matches in the training window
    confidence: float = Field(default=1, ge=0, le=1)  # the share of those that were right
    predicted: int = Field(default=0, ge=0)  # in the run that saved it
    hits: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if (self.shape is None) == (self.constant is None):
            raise ValueError("a rule has either a shape or a constant")
        if self.pc is None and (self.shape is None or self.path_length):
            raise ValueError("a rule with a constant or a path needs a pc")
        return self

    @property
    def kind(self) -> str:
        return self.shape.kind if self.shape else "constant"

    @property
    def context(self) -> str:
        return CONTEXTS[0 if self.pc is None else 2 if self.path_length else 1]
