"""Rules, and the shapes that they test."""

from functools import cached_property
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from lvpsim.hardware.rules.value.history import AGE
from lvpsim.hardware.rules.value.parameters import (
    BRANCH_LAGS,
    ITEM_BITS,
    MOST_ITEMS,
    MOST_REACH,
    Parameters,
)
from lvpsim.settings import Settings

KINDS = (
    "constant",
    "repeat",
    "stride",
    "shape",
    "wildcard",
    "copy",
    "stored_copy",
    "shifted_copy",
    "address",
    "address_shape",
)
CONTEXTS = ("any_load", "pc", "pc_path", "pc_wildcard")


def _from_hex(text: Any) -> Any:
    return int(text, 0) if isinstance(text, str) else text


# In a file it is a hex string, since many JSON readers round numbers past 2**53.
Word = Annotated[
    int, Field(ge=0, lt=1 << 64), BeforeValidator(_from_hex), PlainSerializer(hex, when_used="json")
]


def pc_text(pc: int, place: str | None) -> str:
    return f"{pc:#x} ({place})" if place else f"{pc:#x}"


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

    @cached_property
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


class Copy(Settings):
    """The word so far back in the word stream, or among the stored words, plus a constant."""

    distance: int = Field(ge=1, le=MOST_REACH)
    stored: bool = False
    plus: int = Field(default=0, ge=-(1 << 31), lt=1 << 31)
    producer: Word | None = None  # for people: the PC of a word that it copied,
    place: str | None = Field(default=None, max_length=1000)  # and where that is

    @property
    def kind(self) -> str:
        return "shifted_copy" if self.plus else "stored_copy" if self.stored else "copy"

    @property
    def pattern(self) -> str:
        between = self.distance - 1
        gap = "* " * between if between <= 4 else f"*{{{between}}} "
        plus = f"{self.plus:+}" if self.plus else ""
        return f"{'stores' if self.stored else 'words'} A {gap}-> A{plus}"

    @property
    def producer_text(self) -> str | None:
        return None if self.producer is None else pc_text(self.producer, self.place)


class Item(Settings):
    """A part of a wildcard path: the taken branch so far back, or an open call, has this hash."""

    lag: int = Field(ge=1, le=BRANCH_LAGS)
    call: bool = False
    hash: int = Field(ge=0, lt=1 << ITEM_BITS)
    pc: Word | None = None  # for people: a branch that had the hash,
    target: Word | None = None
    place: str | None = Field(default=None, max_length=1000)  # and where that is

    def fits(self, p: Parameters) -> bool:
        return self.lag <= (p.caller_lags if self.call else p.branch_lags)


class Rule(Settings):
    """context -> action. With no PC it applies to any load, and so to any program."""

    pc: Word | None = None
    word: int = Field(default=0, ge=0, le=255)
    path_length: int = Field(default=0, ge=0, le=64)
    path: Word = 0
    items: tuple[Item, ...] | None = Field(default=None, min_length=1, max_length=MOST_ITEMS)
    shape: Shape | None = None
    constant: Word | None = None
    reads: bool = False  # whether the shape or the constant gives an address, which is read early
    copies: Copy | None = None
    support: int = Field(default=0, ge=0, lt=1 << 62)  # its matches while its load was watched
    confidence: float = Field(default=1, ge=0, le=1)  # the share of those that were right
    predicted: int = Field(default=0, ge=0)  # in the run that saved it
    hits: int = Field(default=0, ge=0)
    pattern: str | None = Field(default=None, max_length=300)  # for people, as is the next
    place: str | None = Field(default=None, max_length=1000)

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if sum(action is not None for action in (self.shape, self.constant, self.copies)) != 1:
            raise ValueError("a rule has either a shape, a constant or a copy")
        if self.pc is None and (self.shape is None or self.path_length or self.items or self.reads):
            raise ValueError("a rule with a constant, a copy, an early read or a path needs a pc")
        if self.items and self.path_length:
            raise ValueError("a rule has either a whole path or a wildcard path")
        if self.copies and self.reads:
            raise ValueError("a copy cannot be read early")
        return self

    @property
    def stream(self) -> str:
        if self.copies:
            return "stores" if self.copies.stored else "words"
        return "addresses" if self.reads else "values"

    def fits(self, p: Parameters) -> bool:
        items = self.items or ()
        if self.copies:
            reach = p.stores_kept if self.copies.stored else p.words_kept
            if self.copies.distance > reach or (self.copies.plus and not p.differences):
                return False
        return (
            self.stream in p.streams
            and self.path_length in p.path_lengths
            and (self.shape is None or self.shape.fits(p))
            and len(items) <= p.path_items
            and all(item.fits(p) for item in items)
        )

    @property
    def kind(self) -> str:
        if self.reads:
            return "address_shape" if self.shape else "address"
        action = self.copies or self.shape
        return action.kind if action else "constant"

    @property
    def action_pattern(self) -> str:
        """The mined pattern that it follows."""
        if self.copies:
            return self.copies.pattern
        text = self.shape.pattern if self.shape else f"{self.constant:#x}"
        if self.shape and self.shape.reach is not None and "->" not in text:
            text += f", up to {self.shape.reach} in flight"
        return f"addresses {text}" if self.reads else text
