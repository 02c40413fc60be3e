"""The value table's parameters, and how its budget is spent."""

from functools import cached_property
from typing import Annotated, Self

from pydantic import Field, model_validator

from lvpsim.hardware.predictors.interface import PATH_STEP
from lvpsim.hardware.rules.parameters import MiningParameters

WAYS = 4
USEFUL_BITS = 2


def _bits_for(choices: int) -> int:
    return max(choices - 1, 0).bit_length()


class Parameters(MiningParameters):
    """Histories and constants get shares of the budget, and rules with a PC get the rest."""

    budget_bits: int = Field(
        default=65536, ge=1, le=1 << 25, description="the most storage it may have"
    )
    history_share: float = Field(
        default=0.12, ge=0, lt=1, description="of the budget, for histories"
    )
    constant_share: float = Field(
        default=0.25, ge=0, lt=1, description="of the budget, for constants"
    )
    shapes: int = Field(default=16, ge=0, le=63, description="entries of the shape table")
    depth: int = Field(default=4, ge=2, le=6, description="values in a history; the longest cycle")
    steps: int = Field(
        default=7, ge=1, le=16, description="recent values whose equality bits are kept"
    )
    run_bits: int = Field(
        default=6, ge=1, le=7, description="bits that count how long an equality held"
    )
    tag_bits: int = Field(default=15, ge=1, le=16, description="bits of a rule's tag")
    history_tag_bits: int = Field(default=10, ge=1, le=15, description="bits of a history's tag")
    counter_bits: int = Field(
        default=4, ge=0, le=7, description="bits of the counter that silences a rule"
    )
    paths: tuple[Annotated[int, Field(ge=1, le=64 // PATH_STEP)], ...] = Field(
        default=(3, 8, 24),
        max_length=7,
        description="lengths of the path contexts, in branches",
    )
    confidence: float = Field(
        default=0.998, gt=0, le=1, description="least confidence of a chosen rule"
    )
    min_support: int = Field(default=16, ge=1, description="least support of a chosen rule")
    wildcards: int = Field(default=2, ge=0, le=2, description="most wildcards in a mined pattern")
    pattern_length: int = Field(default=8, ge=1, le=8, description="most values in a mined pattern")
    merge_shifts: bool = Field(default=True, description="use a pattern in all its phases")
    window: int = Field(
        default=1 << 20,
        ge=1024,
        le=1 << 26,
        description="most values sampled from the training trace",
    )

    @property
    def path_lengths(self) -> list[int]:
        """The contexts of rules with a PC; 0 is the PC alone."""
        return sorted({0, *self.paths})

    @property
    def width(self) -> int:
        """Equality bits for each step: one a lag, and one for the stride."""
        return self.depth + 1

    @property
    def oldest(self) -> int:
        """The age at which all of a history's bits are valid."""
        return self.steps + self.depth

    @property
    def history_bits(self) -> int:
        equalities = (self.steps + self.run_bits) * self.width
        ages = _bits_for(self.oldest + 1) + USEFUL_BITS
        return 1 + self.history_tag_bits + 64 * self.depth + equalities + ages

    @property
    def shape_bits(self) -> int:
        ternary = 2 * self.steps * self.width
        span = self.oldest + 1
        reach = 4
        portable = 1
        action = _bits_for(self.width) + self.run_bits + reach
        return ternary + _bits_for(span) + action + portable + self.counter_bits

    @property
    def rule_bits(self) -> int:
        return self.tag_bits + _bits_for(self.shapes + self.constants) + self.counter_bits

    @cached_property
    def histories(self) -> int:
        return int(self.budget_bits * self.history_share) // (WAYS * self.history_bits) * WAYS

    @cached_property
    def constants(self) -> int:
        return int(self.budget_bits * self.constant_share) // 64

    @cached_property
    def rules(self) -> int:
        return (self.budget_bits - self.other_bits) // (WAYS * self.rule_bits) * WAYS

    @property
    def other_bits(self) -> int:
        """All but the rules with a PC."""
        tables = self.histories * self.history_bits + self.shapes * self.shape_bits
        return tables + 64 * self.constants + PATH_STEP * self.path_lengths[-1]

    @model_validator(mode="after")
    def _buildable(self) -> Self:
        if self.steps * self.width > 63:
            raise ValueError("steps x (depth + 1) must be 63 or less")
        if self.rules < WAYS:
            raise ValueError(
                f"budget_bits = {self.budget_bits} leaves no room for rules; "
                "raise it, or lower shapes, history_share or constant_share"
            )
        return self
