"""The value table's parameters, and how its budget is spent."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from lvpsim.hardware.predictors.interface import PATH_STEP
from lvpsim.hardware.rules.parameters import MiningParameters

WAYS = 4
USEFUL_BITS = 2
MOST_REACH = 65  # of a copy: 64 words lie between
BRANCH_LAGS = 32  # taken branches that a wildcard path can name,
CALLER_LAGS = 8  # and calls that have not returned
ITEM_BITS = 8  # of the hash of each
MOST_ITEMS = 3  # in a wildcard path
LAG_BITS = 6
LAG_SETS = 2  # that a load can have
CALL_STACK = 16  # entries

Stream = Literal["values", "words", "stores", "addresses"]

# With these, a table is what version 1 of its file describes.
VERSION_1: dict[str, Any] = {
    "streams": ("values",),
    "immediates": 0,
    "constant_bits": 64,
    "branch_lags": 0,
    "caller_lags": 0,
    "counter_bits": 4,
    "constant_share": 0.25,
    "min_support": 16,
    "odds": 1,
    "caution_bits": 0,
}


def _bits_for(choices: int) -> int:
    return max(choices - 1, 0).bit_length()


class Parameters(MiningParameters):
    """Histories and constants get shares of the budget, and rules with a PC get the rest."""

    budget_bits: int = Field(
        default=65536, ge=1, le=1 << 25, description="the most storage it may have"
    )
    history_share: float = Field(
        default=0.085, ge=0, lt=1, description="of the budget, for histories"
    )
    constant_share: float = Field(
        default=0.12, ge=0, lt=1, description="of the budget, for constants"
    )
    constant_bits: int = Field(
        default=24, ge=8, le=64, description="bits of a constant that it shares with no other"
    )
    prefixes: int = Field(
        default=15, ge=0, le=255, description="entries of the table of constants' other bits"
    )
    streams: tuple[Stream, ...] = Field(
        default=("values", "words", "stores", "addresses"),
        description="what patterns run over: values, words, stores, addresses",
    )
    word_reach: int = Field(
        default=MOST_REACH, ge=1, le=MOST_REACH, description="loaded and stored words kept to copy"
    )
    store_reach: int = Field(
        default=32, ge=1, le=MOST_REACH, description="stored words kept to copy"
    )
    differences: bool = Field(default=True, description="let a copy add a constant")
    immediates: int = Field(
        default=64, ge=0, le=1 << 16, description="constants below this are held in the rule"
    )
    branch_lags: int = Field(
        default=BRANCH_LAGS,
        ge=0,
        le=BRANCH_LAGS,
        description="taken branches that a wildcard path can name",
    )
    caller_lags: int = Field(
        default=4, ge=0, le=CALLER_LAGS, description="open calls that a wildcard path can name"
    )
    near_branches: int = Field(
        default=3, ge=0, le=4, description="the nearest of those branches, which no entry must name"
    )
    near_callers: int = Field(default=2, ge=0, le=4, description="the same, of those calls")
    path_items: int = Field(
        default=MOST_ITEMS, ge=1, le=MOST_ITEMS, description="most items in a wildcard path"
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
        default=2, ge=0, le=7, description="bits of the counter that silences a rule"
    )
    odds: int = Field(
        default=8, ge=1, le=1 << 15, description="that counter rises once in so many right values"
    )
    caution_bits: int = Field(
        default=1, ge=0, le=2, description="bits of the count of mistakes that slows the counter"
    )
    paths: tuple[Annotated[int, Field(ge=1, le=64 // PATH_STEP)], ...] = Field(
        default=(3, 8, 24),
        max_length=7,
        description="lengths of the path contexts, in branches",
    )
    confidence: float = Field(
        default=0.998, gt=0, le=1, description="least confidence of a chosen rule"
    )
    min_support: int = Field(default=6, ge=1, description="least support of a chosen rule")
    wildcards: int = Field(default=2, ge=0, le=2, description="most wildcards in a mined pattern")
    pattern_length: int = Field(default=8, ge=1, le=8, description="most values in a mined pattern")
    merge_shifts: bool = Field(default=True, description="use a pattern in all its phases")
    window: int = Field(
        default=1 << 20,
        ge=1024,
        le=1 << 26,
        description="most values sampled from the training trace",
    )
    source: str | None = Field(
        default=None,
        description="mine online with lvp, spam, bbs, kisp, stream, vote or a .py file",
    )
    seed_source: str = Field(default="lvp", description="the source that mines a fixed table")
    miner_bytes: int = Field(
        default=1 << 20, ge=1 << 15, le=1 << 30, description="all of an online miner's memory"
    )
    run_length: int = Field(
        default=24,
        ge=8,
        le=1024,
        description="samples of a load that is watched for the first time",
    )
    search_work: int = Field(
        default=64, ge=0, le=1 << 20, description="units a sample, to search for wildcard paths"
    )
    sampling: float = Field(
        default=0.25, gt=0, le=1, description="the greatest share of values that is sampled"
    )
    period: int = Field(
        default=60_000,
        ge=1 << 12,
        le=1 << 30,
        description="values between rounds; fewer for a small miner, and more to keep to sampling",
    )
    burst: int = Field(
        default=24, ge=16, le=1 << 22, description="successive values kept of a load, up to 64"
    )
    mined_samples: int = Field(
        default=1 << 22, ge=256, le=1 << 22, description="another name for buffer; the less counts"
    )
    buffer: int = Field(
        default=1 << 22,
        ge=1024,
        le=1 << 22,
        description="the most samples, if miner_bytes holds more",
    )
    memory: float = Field(
        default=0.5,
        ge=0,
        lt=1,
        description="share of a rule's past hits that outlasts 2**20 values",
    )
    cycle_worth: float = Field(
        default=0.05, ge=0, le=100, description="in a core, the benefit of a cycle saved, in hits"
    )
    branch_worth: float = Field(
        default=1.5,
        ge=0,
        le=100,
        description="the same, of a cycle for which a mispredicted branch may wait",
    )
    seed: int = Field(default=0, ge=0, lt=1 << 56, description="of its random choices")

    @property
    def path_lengths(self) -> list[int]:
        """The contexts of rules with a PC; 0 is the PC alone."""
        return sorted({0, *self.paths})

    @property
    def most_samples(self) -> int:
        return min(self.buffer, self.mined_samples)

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
    def words_kept(self) -> int:
        """A small budget shortens both reaches, so that each takes an eighth of it at most."""
        return min(self.word_reach, self.budget_bits // 512) * ("words" in self.streams)

    @property
    def stores_kept(self) -> int:
        return min(self.store_reach, self.budget_bits // 512) * ("stores" in self.streams)

    @property
    def lanes(self) -> int:
        """The words that a copy can name: first those of the whole stream, then stored ones."""
        return self.words_kept + self.stores_kept

    @property
    def actions(self) -> int:
        """What an entry can point at. A copy's difference, or several lags, make a constant."""
        values = (self.shapes + self.immediates) * ("values" in self.streams)
        addresses = self.shapes * ("addresses" in self.streams)
        return values + addresses + self.lanes + self.lags + self.constants

    @property
    def rule_bits(self) -> int:
        return self.tag_bits + _bits_for(self.actions) + self.counter_bits + self.caution_bits

    @property
    def lags(self) -> int:
        return self.branch_lags + self.caller_lags

    @property
    def near_lags(self) -> int:
        """A bit for each lag at which every load looks a one-item path up."""
        branches = (1 << min(self.near_branches, self.branch_lags)) - 1
        callers = (1 << min(self.near_callers, self.caller_lags)) - 1
        return (branches | callers << BRANCH_LAGS) << 1

    @property
    def wildcard_bits(self) -> int:
        """The items of recent branches, the call stack, and which near lags are in use."""
        stack = CALL_STACK * ITEM_BITS + _bits_for(CALL_STACK)
        items = self.branch_lags * ITEM_BITS + stack * (self.caller_lags > 0)
        return items + self.near_lags.bit_count()

    @cached_property
    def histories(self) -> int:
        return int(self.budget_bits * self.history_share) // (WAYS * self.history_bits) * WAYS

    @cached_property
    def constants(self) -> int:
        """A constant whose prefix is not in the table takes as many of these as hold 64 bits."""
        return int(self.budget_bits * self.constant_share) // self.constant_entry_bits

    @property
    def prefixes_kept(self) -> int:
        """A small budget has fewer."""
        return min(self.prefixes, self.constants // 8) * (self.constant_bits < 64)

    @property
    def constant_entry_bits(self) -> int:
        """With the number of its prefix, and what it is used for."""
        uses = 1 + ("addresses" in self.streams) + (self.differences and self.lanes > 0)
        uses += self.lags > 0
        prefix = _bits_for(self.prefixes + 1) * (self.constant_bits < 64)
        return self.constant_bits + prefix + _bits_for(uses)

    @cached_property
    def rules(self) -> int:
        return (self.budget_bits - self.other_bits) // (WAYS * self.rule_bits) * WAYS

    @property
    def other_bits(self) -> int:
        """All but the rules with a PC."""
        tables = self.histories * self.history_bits + self.shapes * self.shape_bits
        prefixes = self.prefixes_kept * (64 - self.constant_bits)
        words = self.constants * self.constant_entry_bits + prefixes + 64 * self.lanes
        return tables + words + self.wildcard_bits + PATH_STEP * self.path_lengths[-1]

    @model_validator(mode="after")
    def _buildable(self) -> Self:
        if self.steps * self.width > 63:
            raise ValueError("steps x (depth + 1) must be 63 or less")
        if self.odds & self.odds - 1:
            raise ValueError("odds must be a power of two")
        if self.rules < WAYS:
            raise ValueError(
                f"budget_bits = {self.budget_bits} leaves no room for rules; "
                "raise it, or lower shapes, the reaches or the shares"
            )
        return self
