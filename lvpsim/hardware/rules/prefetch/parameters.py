"""The mined prefetcher's parameters, and how its budget is spent."""

import bisect
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from lvpsim.hardware.prefetchers.common import Percent
from lvpsim.hardware.prefetchers.interface import PrefetcherParameters
from lvpsim.hardware.rules.parameters import MiningParameters
from lvpsim.hardware.rules.prefetch.contexts import DELTA_BITS, MASK_BITS, PC_HASH_BITS

WAYS = 8
MASKS = 4  # in a row of the directory
FOOTPRINT = 32  # lines or strides
OFFSET_BITS = 16  # of a footprint's first line
BASE_BITS = 49
COUNTER_BITS = 7
LINE_BITS = 26  # that a history keeps
STRIDE_BITS = 16
TAG_BITS = 10  # of a history, a region and an outstanding line
PROBE = 64  # a silenced rule fires once in so many matches
STARTERS = 2
_WHOLE_LINE_BITS = 42
_COUNTERS_BITS = 2 * COUNTER_BITS + 1
# Its kind and fill level; then a base and a shift, or an offset and a footprint.
_ACTION_BITS = 2 + 1 + BASE_BITS + 3
_HISTORY_BITS = TAG_BITS + LINE_BITS + STRIDE_BITS + 2 * DELTA_BITS + 2
_REGISTER_BITS = LINE_BITS + 2 * PC_HASH_BITS + (PROBE - 1).bit_length()


class Sizes(NamedTuple):
    """The entries of each part."""

    sets: int
    histories: int
    directory: int  # rows, beside the one for any PC
    regions: int
    outstanding: int
    retries: int


class Parameters(PrefetcherParameters, MiningParameters):
    """The table takes as many sets as its budget has room for."""

    budget_bits: int = Field(default=1 << 18, ge=1, le=1 << 26, description="its storage")
    histories: int = Field(
        default=256, ge=1, le=1 << 16, description="the most instructions whose deltas are kept"
    )
    outstanding: int = Field(
        default=1 << 13, ge=1, le=1 << 16, description="the most issued lines that await their use"
    )
    retries: int = Field(
        default=128, ge=1, le=1 << 12, description="the most dropped requests that wait for room"
    )
    tag_bits: int = Field(default=14, ge=4, le=32, description="of a rule")
    confidence: float = Field(
        default=0.27, gt=0, le=1, description="the least accuracy of a rule, while the bus is idle"
    )
    fill_confidence: float = Field(
        default=0.75, ge=0, le=1, description="the accuracy below which a rule fills the next level"
    )
    min_support: int = Field(default=6, ge=1, description="misses that it must help in replay")
    busy_limit: Percent = Field(
        default=70, description="% of MSHRs in use from which every rule fills the next level"
    )
    values: bool = Field(default=True, description="whether rules can use loaded values")
    starter: bool = Field(
        default=True, description="whether a repeated stride is followed where no rule fires"
    )
    filters: bool = Field(
        default=True, description="whether a line that awaits its use is not asked for again"
    )
    miner_bytes: int = Field(
        default=1 << 20, ge=1 << 16, le=1 << 30, description="all of the miner's memory"
    )
    sampling: float = Field(
        default=0.5, gt=0, le=1, description="share of misses that is sampled, in the long run"
    )
    burst: int = Field(
        default=1 << 18, ge=16, le=1 << 22, description="the most successive samples in a window"
    )
    mined_samples: int = Field(
        default=1 << 13, ge=256, le=1 << 22, description="the most of those that a source gets"
    )
    seed_source: str = Field(default="lvp", description="the source that mines a fixed table")
    seed: int = Field(default=0, ge=0, lt=1 << 56, description="of the miner's sampling")

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if not self.sizes.sets:
            raise ValueError("budget_bits must be 2,000 or more")
        return self

    @property
    def set_bits(self) -> int:
        return WAYS * (self.tag_bits + _ACTION_BITS + _COUNTERS_BITS)

    @property
    def other_bits(self) -> int:
        """Those of the parts that a subclass adds."""
        return 0

    @property
    def spatial_bytes(self) -> int:
        """The memory of the miner of this table."""
        return self.miner_bytes

    @property
    def sizes(self) -> Sizes:
        """Each part beside the rules has a share of the budget."""
        sizes = Sizes(
            sets=self.budget_bits // self.set_bits,
            histories=max(min(self.histories, self.budget_bits // 4 // _HISTORY_BITS), 1),
            directory=max(self.budget_bits >> 9, 1),
            regions=max(min(self.budget_bits >> 10, 128), 1),
            outstanding=max(min(self.budget_bits >> 6, self.outstanding), 1),
            retries=max(min(self.budget_bits >> 11, self.retries), 1),
        )
        while sizes.outstanding > 1 and self.bits_with(sizes._replace(sets=1)) > self.budget_bits:
            sizes = sizes._replace(outstanding=sizes.outstanding // 2)  # a set of rules comes first
        sets = bisect.bisect_right(
            range(1, sizes.sets + 1),
            self.budget_bits,
            key=lambda sets: self.bits_with(sizes._replace(sets=sets)),
        )
        return sizes._replace(sets=sets)

    def bits_with(self, sizes: Sizes) -> int:
        """All the design's bits, if its parts had these sizes."""
        rule_number = (sizes.sets * WAYS + STARTERS).bit_length()
        return (
            sizes.sets * self.set_bits
            + sizes.histories * _HISTORY_BITS
            + (sizes.directory + 1) * MASKS * MASK_BITS
            + sizes.regions * TAG_BITS
            + sizes.outstanding * (TAG_BITS + rule_number + self.filters)
            + sizes.retries * (_WHOLE_LINE_BITS + rule_number)
            + 2 * sizes.retries.bit_length()
            + STARTERS * _COUNTERS_BITS
            + _REGISTER_BITS
            + self.other_bits
        )
