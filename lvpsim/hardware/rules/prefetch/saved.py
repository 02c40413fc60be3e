"""The prefetch table as it is saved and listed."""

from typing import Annotated, Any, ClassVar, Final, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from lvpsim.hardware.rules.prefetch import contexts
from lvpsim.hardware.rules.prefetch.contents import RULE, Contents, place
from lvpsim.hardware.rules.prefetch.contexts import ANY_PC, PC_MASK, VALUE
from lvpsim.hardware.rules.prefetch.parameters import BASE_BITS, FOOTPRINT, OFFSET_BITS, Parameters
from lvpsim.hardware.rules.prefetch.table import Action
from lvpsim.hardware.rules.saved import Origin, SavedTable
from lvpsim.settings import Settings

FORMAT: Final = "lvpsim-prefetch-table"
VERSION: Final = 3
_OFFSETS = 1 << OFFSET_BITS - 1
_BASES = 1 << BASE_BITS - 1
_Numbers = Annotated[list[Annotated[int, Field(ge=-_OFFSETS, lt=_OFFSETS)]], Field(min_length=1)]


class Rule(Settings):
    """A miss's rule has `items`, and `deltas` or `strides`. A value's has `shift` and `base`."""

    pc: int | None = Field(default=None, ge=0, le=PC_MASK)  # None for any
    items: dict[str, int | Literal["far"]] | None = None
    deltas: _Numbers | None = None
    strides: _Numbers | None = None
    word: int | None = Field(default=None, ge=0, le=255)
    shift: int | None = Field(default=None, ge=0, le=7)
    base: int | None = Field(default=None, ge=-_BASES, lt=_BASES)
    beyond: bool
    support: int = Field(ge=0, lt=1 << 62)
    confidence: float = Field(ge=0, le=1)
    benefit: float = Field(ge=0)
    useful: int = Field(default=0, ge=0)  # in the run that saved it
    unused: int = Field(default=0, ge=0)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        of_value = [field is not None for field in (self.word, self.shift, self.base)]
        numbers = self.deltas or self.strides
        if self.items is None:
            if numbers or not all(of_value) or self.pc is None:
                raise ValueError("a rule with no items has a pc, a word, a shift and a base")
        elif not numbers or any(of_value) or (self.deltas and self.strides):
            raise ValueError("a rule with items has either deltas or strides")
        elif np.ptp(numbers) >= FOOTPRINT:
            raise ValueError(f"its deltas or strides must lie within {FOOTPRINT} of each other")
        contexts.packed(dict(self.items or {}))
        return self

    @classmethod
    def of(cls, row: np.void, useful: int, unused: int) -> Self:
        """From a row of a table's contents."""
        fields: dict[str, Any] = dict(zip(RULE.names or (), row.item(), strict=True))
        own = {name: fields[name] for name in ("beyond", "support", "confidence", "benefit")}
        own["pc"] = None if fields["pc"] == ANY_PC else fields["pc"]
        own["beyond"] = bool(own["beyond"])
        if fields["action"] == Action.ADDRESS:
            own |= {"word": fields["items"], "shift": fields["shift"], "base": fields["offset"]}
        else:
            own["items"] = contexts.unpacked(fields["mask"], fields["items"])
            numbers = [
                fields["offset"] + i for i in range(FOOTPRINT) if fields["footprint"] >> i & 1
            ]
            own[Action(fields["action"]).name.lower()] = numbers
        return cls(**own, useful=useful, unused=unused)

    def write(self, row: np.void) -> None:
        """Fill in a row of a table's contents."""
        for name in ("beyond", "support", "confidence", "benefit"):
            row[name] = getattr(self, name)
        row["pc"] = ANY_PC if self.pc is None else self.pc
        if numbers := self.deltas or self.strides:
            row["mask"], row["items"] = contexts.packed(dict(self.items or {}))
            row["action"] = Action.DELTAS if self.deltas else Action.STRIDES
            row["offset"] = min(numbers)
            row["footprint"] = sum(1 << number - min(numbers) for number in set(numbers))
        else:
            row["mask"] = VALUE
            row["items"] = self.word or 0
            row["action"] = Action.ADDRESS
            row["offset"] = self.base or 0
            row["shift"] = self.shift or 0
            row["footprint"] = 1

    def text(self) -> str:
        """Such as: pc 0x40, delta +1, word 6 -> lines +1 +2, next level"""
        parts = ["any pc" if self.pc is None else f"pc {self.pc:#x}"]
        signs = {item.name: "+" * item.is_delta for item in contexts.ITEMS}
        for name, field in (self.items or {}).items():
            parts.append(f"{name} {field:{signs[name] * (field != 'far')}}")
        if self.deltas:
            action = "lines " + " ".join(f"{delta:+}" for delta in self.deltas)
        elif self.strides:
            action = "strides " + " ".join(map(str, self.strides))
        else:
            parts[0] += f" word {self.word}" if self.word else ""
            scale = f" * {1 << self.shift}" if self.shift else ""
            action = f"value{scale} {self.base:+#x}"
        return f"{', '.join(parts)} -> {action}{', next level' if self.beyond else ''}"


def rows_of(rules: list[Rule]) -> np.ndarray:
    rows = np.zeros(len(rules), RULE)
    for rule, row in zip(rules, rows, strict=True):
        rule.write(row)
    return rows


class SavedPrefetchTable(SavedTable):
    """Making one checks that the rules fit a table of its parameters."""

    model = "mined-prefetch"
    latest_version: ClassVar[int] = VERSION

    format: Literal["lvpsim-prefetch-table"]
    version: Literal[2, 3]
    parameters: Parameters
    rules: list[Rule]

    @model_validator(mode="before")
    @classmethod
    def _from_earlier_version(cls, data: Any) -> Any:
        """It has no filter and follows fewer lines, and so it keeps its bits and its counts."""
        given = data.get("parameters") if isinstance(data, dict) else None
        if not isinstance(given, dict) or data.get("version") == cls.latest_version:
            return data
        budget = given.get("budget_bits", Parameters.model_fields["budget_bits"].default)
        followed = min(max(budget >> 7, 1), 1 << 13) if isinstance(budget, int) else 1
        return data | {"parameters": {"filters": False, "outstanding": followed} | given}

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (place(rows_of(self.rules), self.parameters).slots < 0).any():
            raise ValueError("the rules do not fit the table")
        return self

    @classmethod
    def of(cls, origin: Origin, parameters: Parameters, rules: list[Rule]) -> Self:
        return cls(
            format=FORMAT, version=VERSION, origin=origin, parameters=parameters, rules=rules
        )

    def contents(self) -> Contents:
        return Contents(rows_of(self.rules))

    def ranked(self, most: int | None = None) -> list[dict[str, Any]]:
        return [
            {"rule": rule.text()}
            | rule.model_dump(include={"support", "confidence", "useful", "unused"})
            for rule in sorted(self.rules, key=lambda rule: -rule.useful)[:most]
        ]
