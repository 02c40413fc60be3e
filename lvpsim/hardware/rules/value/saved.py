"""The value table as it is saved and listed."""

from typing import Any, Final, Literal, Self

from pydantic import model_validator

from lvpsim.hardware.rules.saved import PlaceOf, SavedTable
from lvpsim.hardware.rules.value.contents import Contents
from lvpsim.hardware.rules.value.layout import build
from lvpsim.hardware.rules.value.parameters import VERSION_1, Parameters
from lvpsim.hardware.rules.value.rule import Item, Rule, pc_text

FORMAT: Final = "lvpsim-table"
VERSION: Final = 2
_LONGEST_PLACE = 1000


class SavedValueTable(SavedTable):
    """Making one checks that the rules fit a table of its parameters."""

    model = "mined"

    format: Literal["lvpsim-table"]
    version: Literal[1, 2]
    parameters: Parameters
    rules: list[Rule]

    @model_validator(mode="before")
    @classmethod
    def _from_version_1(cls, data: Any) -> Any:
        """It is a table with none of the later parts, and so it keeps its bits and its counts."""
        if (
            isinstance(data, dict)
            and data.get("version") == 1
            and isinstance(data.get("parameters"), dict)
        ):
            return data | {"parameters": VERSION_1 | data["parameters"]}
        return data

    @model_validator(mode="after")
    def _fits(self) -> Self:
        build(self.parameters, self.rules)
        return self

    def contents(self) -> Contents:
        return Contents.of(self.rules)

    def ranked(self, most: int | None = None) -> list[dict[str, Any]]:
        return [_describe(rule) for rule in sorted(self.rules, key=lambda rule: -rule.hits)[:most]]

    def with_places(self, place_of: PlaceOf) -> Self:
        return self.model_copy(update={"rules": [_placed(rule, place_of) for rule in self.rules]})

    def best_rule(self, pc: int, word: int, place_of: PlaceOf) -> dict[str, Any] | None:
        """A load's own rule with the most hits, in words."""
        own = [rule for rule in self.rules if (rule.pc, rule.word) == (pc, word) and rule.hits]
        return _describe(_placed(max(own, key=lambda rule: rule.hits), place_of)) if own else None


def _placed(rule: Rule, place_of: PlaceOf) -> Rule:
    def placed(part: Any, pc: int | None) -> Any:
        place = None if pc is None else place_of(pc)
        return part.model_copy(update={"place": place[:_LONGEST_PLACE]}) if place else part

    copies = rule.copies and placed(rule.copies, rule.copies.producer)
    items = rule.items and tuple(placed(item, item.pc) for item in rule.items)
    return placed(rule, rule.pc).model_copy(update={"copies": copies, "items": items})


def _describe_item(item: Item) -> str:
    which = f"caller {item.lag}" if item.call else f"branch {item.lag} back"
    if item.pc is None:
        return f"{which} hashes to {item.hash:#x}"
    target = f" to {item.target:#x}" if item.target else ""
    return f"{which} is {pc_text(item.pc, item.place)}{target}"


def _describe(rule: Rule) -> dict[str, Any]:
    context = "any load" if rule.pc is None else f"pc {rule.pc:#x}"
    if rule.word:
        context += f" word {rule.word}"
    if rule.path_length:
        context += f", path {rule.path_length}:{rule.path:x}"
    context = ", ".join([context, *map(_describe_item, rule.items or ())])
    producer = rule.copies and rule.copies.producer_text
    counts = rule.model_dump(include={"support", "confidence", "predicted", "hits"})
    described = {"kind": rule.kind, "context": context, "pattern": rule.action_pattern}
    return described | counts | {"place": rule.place, "producer": producer}
