"""The value table as it is saved and listed."""

from typing import Any, Final, Literal, Self

from pydantic import model_validator

from lvpsim.hardware.rules.saved import SavedTable
from lvpsim.hardware.rules.value.contents import Contents
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.hardware.rules.value.rule import Rule
from lvpsim.hardware.rules.value.table import build

FORMAT: Final = "lvpsim-table"


class SavedValueTable(SavedTable):
    """Making one checks that the rules fit a table of its parameters."""

    format: Literal["lvpsim-table"]
    parameters: Parameters
    rules: list[Rule]

    @model_validator(mode="after")
    def _fits(self) -> Self:
        build(self.parameters, self.rules)
        return self

    def contents(self) -> Contents:
        return Contents.of(self.rules)

    def ranked(self) -> list[dict[str, Any]]:
        return [_describe(rule) for rule in sorted(self.rules, key=lambda rule: -rule.hits)]


def _describe(rule: Rule) -> dict[str, Any]:
    context = "any load" if rule.pc is None else f"pc {rule.pc:#x}"
    if rule.word:
        context += f" word {rule.word}"
    if rule.path_length:
        context += f", path {rule.path_length}:{rule.path:x}"
    pattern = rule.shape.pattern if rule.shape else f"{rule.constant:#x}"
    if rule.shape and rule.shape.reach is not None and "->" not in pattern:
        pattern += f", up to {rule.shape.reach} in flight"
    counts = rule.model_dump(include={"support", "confidence", "predicted", "hits"})
    return {"kind": rule.kind, "context": context, "pattern": pattern} | counts
