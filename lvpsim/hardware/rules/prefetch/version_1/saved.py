"""The prefetch table as it is saved and listed."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from lvpsim.hardware.rules.prefetch.version_1.contents import RULE, Contents, place
from lvpsim.hardware.rules.prefetch.version_1.parameters import (
    BASE_BITS,
    DELTA_BITS,
    OFFSET_BITS,
    Parameters,
)
from lvpsim.hardware.rules.prefetch.version_1.table import CONTEXTS, FAR, PC_MASK, REGION, Action
from lvpsim.hardware.rules.saved import SavedTable
from lvpsim.settings import Settings

_OFFSETS = 1 << OFFSET_BITS - 1
_BASES = 1 << BASE_BITS - 1
_FEATURES = {  # how many each context has
    "pc": 1,
    "delta": 1 << DELTA_BITS,
    "deltas": 1 << 2 * DELTA_BITS,
    "word": 8,
    "place": REGION,
    "any": 1 << 2 * DELTA_BITS,
    "value": 256,
}


class Rule(Settings):
    """A rule asks for the lines at its deltas, or for that of (value << shift) + base."""

    context: Literal["pc", "delta", "deltas", "word", "place", "any", "value"]
    pc: int = Field(ge=0, le=PC_MASK)
    feature: int = Field(ge=0)
    deltas: list[Annotated[int, Field(ge=-_OFFSETS, lt=_OFFSETS)]] | None = None
    shift: int | None = Field(default=None, ge=0, le=7)
    base: int | None = Field(default=None, ge=-_BASES, lt=_BASES)
    support: int = Field(ge=0, lt=1 << 62)
    confidence: float = Field(ge=0, le=1)
    worth: float = Field(ge=0)  # the file's name for its benefit
    useful: int = Field(default=0, ge=0)  # in the run that saved it
    unused: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.feature >= _FEATURES[self.context]:
            raise ValueError(f"{self.feature} is no feature of a {self.context} context")
        if self.context == "value" and (None in (self.shift, self.base) or self.deltas):
            raise ValueError("a value rule has a shift and a base, and no deltas")
        if self.context != "value" and not (self.deltas and np.ptp(self.deltas) < REGION):
            raise ValueError(f"a rule needs deltas, within {REGION} lines of each other")
        return self

    def write(self, row: np.void) -> None:
        """Fill in a row of a table's contents."""
        for name in ("pc", "feature", "support", "confidence"):
            row[name] = getattr(self, name)
        row["context"] = CONTEXTS.index(self.context)
        row["benefit"] = self.worth
        if self.deltas:
            row["action"] = Action.FOOTPRINT
            row["offset"] = min(self.deltas)
            row["footprint"] = sum(1 << delta - min(self.deltas) for delta in set(self.deltas))
        else:
            row["action"] = Action.ADDRESS
            row["offset"] = self.base or 0
            row["shift"] = self.shift or 0


class SavedTable1(SavedTable):
    """Making one checks that the rules fit a table of its parameters."""

    model = "mined-prefetch"

    format: Literal["lvpsim-prefetch-table"]
    version: Literal[1]
    parameters: Parameters
    rules: list[Rule]

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (place(self.contents().rules, self.parameters).slots < 0).any():
            raise ValueError("the rules do not fit the table")
        return self

    def contents(self) -> Contents:
        rows = np.zeros(len(self.rules), RULE)
        for rule, row in zip(self.rules, rows, strict=True):
            rule.write(row)
        return Contents(rows)

    def ranked(self, most: int | None = None) -> list[dict[str, Any]]:
        return [
            {"rule": f"{_context_text(rule)} -> {_action_text(rule)}"}
            | rule.model_dump(include={"support", "confidence", "useful", "unused"})
            for rule in sorted(self.rules, key=lambda rule: -rule.useful)[:most]
        ]


def _delta_text(field: int) -> str:
    field &= 2 * FAR - 1
    if field == FAR:
        return "far"
    return f"{field - 2 * FAR if field > FAR else field:+}"


def _context_text(rule: Rule) -> str:
    deltas = f"deltas {_delta_text(rule.feature >> DELTA_BITS)} {_delta_text(rule.feature)}"
    if rule.context == "any":
        return f"any load, {deltas}"
    details = {
        "pc": "",
        "delta": f", delta {_delta_text(rule.feature)}",
        "deltas": f", {deltas}",
        "word": f", at word {rule.feature} of its line",
        "place": f", at line {rule.feature} of its region",
        "value": f" word {rule.feature}" if rule.feature else "",
    }
    return f"pc {rule.pc:#x}{details[rule.context]}"


def _action_text(rule: Rule) -> str:
    if rule.deltas:
        return "lines " + " ".join(f"{delta:+}" for delta in rule.deltas)
    scale = f" * {1 << rule.shift}" if rule.shift else ""
    return f"value{scale} {rule.base:+#x}"
