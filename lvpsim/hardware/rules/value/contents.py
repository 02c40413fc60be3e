"""A value table's contents as arrays, which are quick to choose, compare and install."""

import functools
import hashlib
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np

from lvpsim.hardware.predictors.interface import keys_of
from lvpsim.hardware.rules.names import combine
from lvpsim.hardware.rules.value.rule import Rule, Shape


class Action(IntEnum):
    """How a rule makes its value."""

    CONSTANT = 0  # it holds the value
    SHAPE = 1  # it follows a shape of the load's history


RULE = np.dtype(
    [
        ("any_load", "?"),  # the context: any load, or else the next four fields
        ("pc", "u8"),
        ("word", "u8"),
        ("path_length", "i8"),
        ("path", "u8"),
        ("action", "u1"),
        ("constant", "u8"),  # for Action.CONSTANT
        ("shape", "i8"),  # for Action.SHAPE: its place among the table's shapes
        ("support", "i8"),
        ("confidence", "f8"),
        ("evidence", "f8"),  # its right values in earlier rounds, which fade,
        ("benefit", "f8"),  # and what those saved
    ],
    align=True,
)


def context_of(key: Any, length: Any, path: Any) -> np.ndarray:
    """A context's name. `path` has only the bits of that length."""
    return combine(combine(key, length), path)


@functools.lru_cache(1 << 12)
def _name(shape: Shape) -> int:
    return int.from_bytes(hashlib.sha256(repr(shape.signature).encode()).digest()[:8])


class Contents(NamedTuple):
    """The rules for any load come first, in the order of their shapes, which also come first."""

    shapes: list[Shape]
    rules: np.ndarray

    @classmethod
    def of(cls, rules: Sequence[Rule]) -> Self:
        any_load_first = sorted(rules, key=lambda rule: rule.pc is not None)
        shapes = list(dict.fromkeys(rule.shape for rule in any_load_first if rule.shape))
        rows = np.zeros(len(rules), RULE)
        rows["any_load"] = [rule.pc is None for rule in rules]
        rows["action"] = [Action.SHAPE if rule.shape else Action.CONSTANT for rule in rules]
        rows["shape"] = [shapes.index(rule.shape) if rule.shape else 0 for rule in rules]
        for name in ("pc", "word", "path_length", "path", "constant", "support", "confidence"):
            rows[name] = [getattr(rule, name) or 0 for rule in rules]
        rows["evidence"] = rows["benefit"] = rows["support"] * rows["confidence"]
        return cls(shapes, rows)

    def as_rules(self) -> list[Rule]:
        rules = []
        for values in self.rules.tolist():
            row = dict(zip(RULE.names or (), values, strict=True))
            rule = Rule(
                pc=None if row["any_load"] else row["pc"],
                word=row["word"],
                path_length=row["path_length"],
                path=row["path"],
                shape=self.shapes[row["shape"]] if row["action"] == Action.SHAPE else None,
                constant=row["constant"] if row["action"] == Action.CONSTANT else None,
                support=row["support"],
                confidence=row["confidence"],
            )
            rules.append(rule)
        return rules

    def by_shape(self, values: Sequence[int], otherwise: int, dtype: type = np.int64) -> np.ndarray:
        """For each rule, its shape's entry in `values`; or `otherwise`, if it has no shape."""
        has_shape = self.rules["action"] == Action.SHAPE
        found: np.ndarray = np.full(len(self.rules), otherwise, dtype)
        found[has_shape] = np.array(values, dtype)[self.rules["shape"][has_shape]]
        return found

    def keys(self) -> np.ndarray:
        return keys_of(self.rules["pc"].copy(), self.rules["word"].astype(np.uint8))

    def contexts(self) -> np.ndarray:
        return context_of(self.keys(), self.rules["path_length"], self.rules["path"])

    def names(self) -> np.ndarray:
        """A hash of each rule, which is the same in any table."""
        shapes = self.by_shape(list(map(_name, self.shapes)), 0, np.uint64)
        contexts = combine(self.contexts(), self.rules["any_load"])
        return combine(contexts, combine(shapes, self.rules["constant"]))
