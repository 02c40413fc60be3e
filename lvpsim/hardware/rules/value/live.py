"""The value table in a running system."""

import numpy as np

from lvpsim.hardware.rules.live import LiveTable
from lvpsim.hardware.rules.saved import Origin, SavedTable
from lvpsim.hardware.rules.value import layout
from lvpsim.hardware.rules.value.contents import Contents
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.hardware.rules.value.rule import CONTEXTS, KINDS, Rule
from lvpsim.hardware.rules.value.saved import FORMAT, VERSION, SavedValueTable

_INSTALLED = np.dtype([("kind", "i1"), ("context", "i1")])  # places in KINDS and CONTEXTS
_HEAD_START = 0.4  # of its counter, for a rule that is mined online
_TALLIES = ["tries", "misses", "earned"]


def _witnessed(rule: Rule, producer: int, branches: list[list[int]]) -> dict:
    """A rule's copy and items, with the PCs that the table saw behind them."""
    changes: dict = {}
    if rule.copies:
        changes["copies"] = rule.copies.model_copy(update={"producer": producer})
    if rule.items:
        pairs = zip(rule.items, branches, strict=False)
        changes["items"] = tuple(
            item.model_copy(update={"pc": pc, "target": target or None})
            for item, (pc, target) in pairs
        )
    return changes


class ValueTable(LiveTable):
    """Each rule that is installed gets the next number, which is the reason that it predicts with.

    `verdicts` has a row for each number, which counts that rule's wrong and right values.
    A seed's rules predict at once. Those that are mined `online` must first prove right.
    """

    def __init__(
        self, parameters: Parameters, seed: SavedTable | None = None, online: bool = False
    ) -> None:
        self._parameters = parameters
        self.numbers = np.zeros(0, np.int64)  # of the present rules
        self._installed = np.zeros(1, _INSTALLED)  # by number. No rule has number 0.
        self.verdicts = np.zeros((1, 2), np.int64)
        self._is_on_trial = False
        super().__init__(layout.build(parameters, online=online), Contents.of([]), seed)
        self._is_on_trial = online

    def _lay_out(self, contents: Contents, earlier: np.ndarray) -> np.ndarray:
        state = self.state
        is_kept = earlier >= 0
        old_slots = self._slots[earlier[is_kept]]
        names = "count", "caution", "has_witness", *_TALLIES
        kept = {name: state.entries[name][old_slots] for name in names}
        witnesses = state.witnesses.take(old_slots)
        slots = layout.write(state, self._parameters, contents, self.contents.shapes)
        for name, column in kept.items():
            state.entries[name][slots[is_kept]] = column
        state.witnesses.put(slots[is_kept], witnesses)
        if self._is_on_trial:
            state.entries["count"][slots[~is_kept]] = int(_HEAD_START * state.sure)
        numbers = np.empty(len(earlier), np.int64)
        numbers[is_kept] = self.numbers[earlier[is_kept]]
        numbers[~is_kept] = self._number(contents._replace(rules=contents.rules.compress(~is_kept)))
        self.numbers = numbers
        return slots

    def _number(self, new: Contents) -> np.ndarray:
        """Give new rules the next numbers."""
        first = len(self._installed)
        added = np.zeros(len(new.rules), _INSTALLED)
        added["kind"] = new.kinds()
        added["context"] = new.context_kinds()
        self._installed = np.concatenate([self._installed, added])
        self.verdicts = np.concatenate([self.verdicts, np.zeros((len(added), 2), np.int64)])
        return np.arange(first, len(self._installed))

    def enable(self, rules: np.ndarray) -> None:
        self.state.entries["rule"][self._slots[rules]] = self.numbers[rules]

    def take_tallies(self) -> np.ndarray:
        """Each present rule's entry. Its tallies then start again."""
        entries = self.state.entries.take(self._slots)
        for name in _TALLIES:
            self.state.entries[name] = 0
        return entries

    def reset_counts(self) -> None:
        self.verdicts[:] = 0

    def hits_by(self) -> dict[str, dict[str, int]]:
        _, hits = self.verdicts.T
        return {
            field: {
                name: int(hits[self._installed[field] == i].sum()) for i, name in enumerate(names)
            }
            for field, names in (("kind", KINDS), ("context", CONTEXTS))
        }

    def saved(self, origin: Origin) -> SavedValueTable:
        witnesses = self.state.witnesses[self._slots]
        columns = (
            self.verdicts[self.numbers].tolist(),
            self.state.entries["has_witness"][self._slots].tolist(),
            witnesses["producer"].astype(np.uint64).tolist(),
            witnesses["branches"].astype(np.uint64).tolist(),
        )
        rules = []
        for rule, (wrong, right), has_witness, *seen in zip(
            self.contents.as_rules(), *columns, strict=True
        ):
            changes = {"hits": right, "predicted": right + wrong, "pattern": rule.action_pattern}
            rules.append(
                rule.model_copy(update=changes | (_witnessed(rule, *seen) if has_witness else {}))
            )
        return SavedValueTable(
            format=FORMAT, version=VERSION, origin=origin, parameters=self._parameters, rules=rules
        )
