"""Rule tables as files."""

from typing import Any

from lvpsim.files import PathLike, write_text
from lvpsim.hardware.rules.prefetch import saved as prefetch
from lvpsim.hardware.rules.saved import SavedTable
from lvpsim.hardware.rules.value.saved import VERSION, SavedValueTable
from lvpsim.settings import checked, read_json


def save(path: PathLike, table: SavedTable) -> None:
    """Write JSON with a line for each rule."""
    head = table.model_dump_json(
        exclude={"rules": True, "origin": {"source": not table.origin.source}}, indent=1
    ).removesuffix("\n}")
    rules = ",\n  ".join(rule.model_dump_json(exclude_none=True) for rule in table.rules)
    write_text(path, f'{head},\n "rules": [\n  {rules}\n ]\n}}\n')


def load(path: PathLike) -> SavedTable:
    data = read_json(path, VERSION)
    if data.get("format") == prefetch.FORMAT:
        return checked(prefetch.SavedPrefetchTable, data, path)
    return checked(SavedValueTable, data, path)


def list_rules(table: PathLike) -> list[dict[str, Any]]:
    """A saved table's rules, from the most hits down.

    Each has its kind, context and pattern; its support and confidence in training; and its
    predictions and hits in the run that saved it. A prefetcher's has the rule in words, and its
    useful and unused lines.
    """
    return load(table).ranked()
