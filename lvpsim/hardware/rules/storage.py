"""Rule tables as files."""

from typing import Any

from pydantic_core import to_json

from lvpsim.files import PathLike, write_text
from lvpsim.hardware.rules.prefetch import saved as prefetch
from lvpsim.hardware.rules.prefetch.version_1.saved import SavedTable1
from lvpsim.hardware.rules.saved import SavedTable
from lvpsim.hardware.rules.temporal import saved as temporal
from lvpsim.hardware.rules.value import saved as value
from lvpsim.settings import check_version, checked, read_json

_VERSIONS = {kind.FORMAT: kind.VERSION for kind in (value, prefetch, temporal)}


def save(path: PathLike, table: SavedTable) -> None:
    """Write JSON with a line for each rule."""
    lists = {name: getattr(table, name) for name in ("rules", "sequences") if hasattr(table, name)}
    left_out: Any = dict.fromkeys(lists, True) | {"origin": {"source": not table.origin.source}}
    parts = [table.model_dump_json(exclude=left_out, indent=1).removesuffix("\n}")]
    for name, rules in lists.items():
        lines = ",\n  ".join(to_json(rule, exclude_none=True).decode() for rule in rules)
        parts.append(f' "{name}": [\n  {lines}\n ]')
    write_text(path, ",\n".join(parts) + "\n}\n")


def load(path: PathLike) -> SavedTable:
    data = read_json(path, max(_VERSIONS.values()))
    check_version(data, path, _VERSIONS.get(str(data.get("format")), value.VERSION))
    if data.get("format") == prefetch.FORMAT:
        form = SavedTable1 if data.get("version") == 1 else prefetch.SavedPrefetchTable
        return checked(form, data, path)
    if data.get("format") == temporal.FORMAT:
        return checked(temporal.SavedTemporalTable, data, path)
    return checked(value.SavedValueTable, data, path)


def list_rules(table: PathLike) -> list[dict[str, Any]]:
    """A saved table's rules, from the most hits down.

    Each has its kind, context and pattern; its support and confidence in training; and its
    predictions and hits in the run that saved it. A prefetcher's has the rule in words, and its
    useful and unused lines.
    """
    return load(table).ranked()
