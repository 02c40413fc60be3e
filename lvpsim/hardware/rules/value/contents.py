"""A value table's contents as arrays, which are quick to choose, compare and install."""

import functools
import hashlib
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple, Self

import numpy as np

from lvpsim.hardware.predictors.interface import keys_of
from lvpsim.hardware.rules.names import combine
from lvpsim.hardware.rules.value.parameters import BRANCH_LAGS, ITEM_BITS, LAG_BITS, Parameters
from lvpsim.hardware.rules.value.recent import packed, unpacked
from lvpsim.hardware.rules.value.rule import CONTEXTS, KINDS, Copy, Item, Rule, Shape
from lvpsim.jit import Int, hook, kernel, mix


class Action(IntEnum):
    """How a rule makes its value. The two lowest bits of the first four are flags."""

    CONSTANT = 0  # it holds the value
    SHAPE = 1  # it follows a shape of the load's history
    ADDRESS = 2  # it holds an address, which is read early
    ADDRESS_SHAPE = 3  # it follows a shape of the load's addresses, and reads that one
    COPY = 4  # it copies an earlier word, and adds its constant
    STORED_COPY = 6  # the same, among the stored words
    LAGS = 8  # it is no rule, but names the lags of its load's wildcard paths


RULE = np.dtype(
    [
        ("any_load", "?"),  # the context: any load, or else the next five fields
        ("pc", "i8"),
        ("word", "i8"),
        ("path_length", "i8"),
        ("lags", "i8"),  # of a wildcard path, packed
        ("path", "i8"),  # the bits of a whole path, or the packed items of a wildcard path
        ("action", "u1"),
        ("constant", "i8"),  # the value, the address, or what a copy adds
        ("shape", "i8"),  # its place among the table's shapes
        ("distance", "i8"),  # of a copy
        ("support", "i8"),
        ("confidence", "f8"),
        ("benefit", "f8"),  # what it has earned, which fades; at first, what it is expected to
        ("tries", "f8"),  # its matches, which fade too,
        ("misses", "f8"),  # those in which it would have been wrong,
        ("earned", "f8"),  # and its benefit without what was expected of it
    ],
    align=True,
)
_WORD_MASK = (1 << 64) - 1


def _signed(word: int) -> int:
    return word - (word >> 63 << 64)


@functools.lru_cache(1 << 12)
def _name(shape: Shape) -> int:
    return int.from_bytes(hashlib.sha256(repr(shape.signature).encode()).digest()[:8])


def _fields_of(rule: Rule, shapes: list[Shape]) -> dict[str, Any]:
    items = sorted((item.lag + BRANCH_LAGS * item.call, item.hash) for item in rule.items or ())
    fields = {
        "any_load": rule.pc is None,
        "pc": _signed(rule.pc or 0),
        "word": rule.word,
        "path_length": rule.path_length,
        "lags": packed([lag for lag, _ in items], LAG_BITS),
        "path": packed([item for _, item in items], ITEM_BITS) if items else _signed(rule.path),
        "support": rule.support,
        "confidence": rule.confidence,
        "benefit": rule.support * rule.confidence,
    }
    if copy := rule.copies:
        action = Action.STORED_COPY if copy.stored else Action.COPY
        return fields | {"action": action, "distance": copy.distance, "constant": copy.plus}
    if rule.shape:
        action = Action.ADDRESS_SHAPE if rule.reads else Action.SHAPE
        return fields | {"action": action, "shape": shapes.index(rule.shape)}
    action = Action.ADDRESS if rule.reads else Action.CONSTANT
    return fields | {"action": action, "constant": _signed(rule.constant or 0)}


def _items_of(lags: int, path: int) -> tuple[Item, ...]:
    return tuple(
        Item(
            lag=lag - BRANCH_LAGS * (lag > BRANCH_LAGS),
            call=lag > BRANCH_LAGS,
            hash=path >> ITEM_BITS * i & (1 << ITEM_BITS) - 1,
        )
        for i, lag in enumerate(unpacked(lags))
    )


def _rule_of(row: dict[str, Any], shapes: list[Shape]) -> Rule:
    fields = {name: row[name] for name in ("word", "path_length", "support", "confidence")}
    if not row["any_load"]:
        fields["pc"] = row["pc"] & _WORD_MASK
    if row["lags"]:
        fields["items"] = _items_of(row["lags"], row["path"])
    else:
        fields["path"] = row["path"] & _WORD_MASK
    action = row["action"]
    if action >= Action.COPY:
        stored = action == Action.STORED_COPY
        fields["copies"] = Copy(distance=row["distance"], stored=stored, plus=row["constant"])
    elif action & Action.SHAPE:
        fields["shape"] = shapes[row["shape"]]
    else:
        fields["constant"] = row["constant"] & _WORD_MASK
    return Rule(**fields, reads=action in (Action.ADDRESS, Action.ADDRESS_SHAPE))


@hook
def _chained(hashed: Int, word: Int) -> Int:
    mixed = mix(mix(hashed) ^ word)
    return mixed ^ mixed >> 32 & 0xFFFFFFFF


@kernel
def _contexts(rules: np.ndarray) -> np.ndarray:
    hashes = np.empty(len(rules), np.uint64)
    for i, rule in enumerate(rules):
        load = _chained(_chained(0, rule.pc), rule.word)
        kind = rule.lags << 8 | rule.path_length << 1 | rule.any_load
        hashes[i] = _chained(_chained(load, kind), rule.path)
    return hashes


@kernel
def _names(rules: np.ndarray, shape_names: np.ndarray) -> np.ndarray:
    names = _contexts(rules)
    for i, rule in enumerate(rules):
        shape = np.int64(shape_names[rule["shape"]]) if rule.action & Action.SHAPE else 0
        action = _chained(_chained(0, shape), rule.distance << 8 | rule.action)
        names[i] = _chained(_chained(np.int64(names[i]), action), rule.constant)
    return names


class Pooled(NamedTuple):
    """Distinct constants."""

    by_rule: np.ndarray  # two rows: the numbers of its action's constant and of its lags', or -1
    entries: np.ndarray  # that each takes


class Contents(NamedTuple):
    """The rules for any load come first, in the order of their shapes, which also come first."""

    shapes: list[Shape]
    rules: np.ndarray

    @classmethod
    def of(cls, rules: Sequence[Rule]) -> Self:
        any_load_first = sorted(rules, key=lambda rule: rule.pc is not None)
        shapes = list(dict.fromkeys(rule.shape for rule in any_load_first if rule.shape))
        rows = np.zeros(len(rules), RULE)
        for row, rule in zip(rows, rules, strict=True):
            for name, field in _fields_of(rule, shapes).items():
                row[name] = field
        return cls(shapes, rows)

    def as_rules(self) -> list[Rule]:
        rows = (dict(zip(RULE.names or (), row, strict=True)) for row in self.rules.tolist())
        return [_rule_of(row, self.shapes) for row in rows]

    @property
    def has_shape(self) -> np.ndarray:
        return self.rules["action"] & Action.SHAPE.value != 0

    def by_shape(self, values: Sequence[int], otherwise: int) -> np.ndarray:
        """For each rule, its shape's entry in `values`; or `otherwise`, if it has no shape."""
        places = np.where(self.has_shape, self.rules["shape"], -1)
        return np.array([*values, otherwise], np.int64)[places]

    def keys(self) -> np.ndarray:
        return keys_of(self.rules["pc"].astype(np.uint64), self.rules["word"].astype(np.uint8))

    def named_lags(self, p: Parameters) -> np.ndarray:
        """The lags that an entry must name for each rule, or 0."""
        lags = self.rules["lags"]
        return lags * (p.near_lags >> np.minimum(lags, 63) & 1 == 0)

    def contexts(self) -> np.ndarray:
        """A hash of each rule's context."""
        return _contexts(self.rules)

    def names(self) -> np.ndarray:
        """A hash of each rule, which is the same in any table."""
        return _names(self.rules, np.array(list(map(_name, self.shapes)), np.uint64))

    def pooled(self, p: Parameters) -> Pooled:
        """The constants that its rules hold outside their entries.

        The prefixes that most of them share are in the table of prefixes.
        """
        action = self.rules["action"]
        constant = self.rules["constant"]
        is_copy = action >= Action.COPY
        is_immediate = (action == Action.CONSTANT) & (constant >= 0) & (constant < p.immediates)
        needs = np.flatnonzero(np.where(is_copy, constant != 0, ~self.has_shape & ~is_immediate))
        words = np.where(is_copy, constant << 8 | self.rules["distance"], constant)[needs]
        uses = action[needs]
        has_several = np.flatnonzero(self.rules["lags"] >> LAG_BITS)
        words = np.append(words, self.rules["lags"][has_several])
        names = combine(words, np.append(uses, np.full(len(has_several), Action.LAGS)))
        _, firsts, numbers = np.unique(names, return_index=True, return_inverse=True)
        by_rule = np.full((2, len(action)), -1)
        by_rule[0, needs] = numbers[: len(needs)]
        by_rule[1, has_several] = numbers[len(needs) :]
        high = words[firsts] >> min(p.constant_bits, 63)
        _, prefixes, counts = np.unique(high, return_inverse=True, return_counts=True)
        ranks = np.argsort(np.argsort(-counts, kind="stable"))
        return Pooled(
            by_rule, np.where(ranks[prefixes] < p.prefixes_kept, 1, -(-64 // p.constant_bits))
        )

    def kinds(self) -> np.ndarray:
        """Each rule's place in KINDS."""
        action = self.rules["action"]
        kinds = self.by_shape([KINDS.index(shape.kind) for shape in self.shapes], 0)
        kinds[action == Action.ADDRESS] = KINDS.index("address")
        kinds[action == Action.ADDRESS_SHAPE] = KINDS.index("address_shape")
        kinds[action == Action.COPY] = KINDS.index("copy")
        kinds[action == Action.STORED_COPY] = KINDS.index("stored_copy")
        kinds[(action >= Action.COPY) & (self.rules["constant"] != 0)] = KINDS.index("shifted_copy")
        return kinds

    def context_kinds(self) -> np.ndarray:
        """Each rule's place in CONTEXTS."""
        kinds = np.full(len(self.rules), CONTEXTS.index("pc"))
        kinds[self.rules["path_length"] > 0] = CONTEXTS.index("pc_path")
        kinds[self.rules["lags"] > 0] = CONTEXTS.index("pc_wildcard")
        kinds[self.rules["any_load"]] = CONTEXTS.index("any_load")
        return kinds
