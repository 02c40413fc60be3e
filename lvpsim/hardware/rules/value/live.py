"""The value table in a running system."""

import numpy as np

from lvpsim.hardware.rules.live import LiveTable
from lvpsim.hardware.rules.saved import Origin, SavedTable
from lvpsim.hardware.rules.value import table
from lvpsim.hardware.rules.value.contents import Contents
from lvpsim.hardware.rules.value.parameters import Parameters
from lvpsim.hardware.rules.value.rule import CONTEXTS, KINDS
from lvpsim.hardware.rules.value.saved import FORMAT, SavedValueTable

_INSTALLED = np.dtype([("kind", "i1"), ("context", "i1")])  # places in KINDS and CONTEXTS


class ValueTable(LiveTable):
    """Each rule that is installed gets the next number, which is the reason that it predicts with.

    `verdicts` has a row for each number, which counts that rule's wrong and right values.
    """

    def __init__(self, parameters: Parameters, seed: SavedTable | None = None) -> None:
        self._parameters = parameters
        self.numbers = np.zeros(0, np.int64)  # of the present rules
        self._installed = np.zeros(1, _INSTALLED)  # by number. No rule has number 0.
        self.verdicts = np.zeros((1, 2), np.int64)
        super().__init__(table.build(parameters), Contents.of([]), seed)

    def _lay_out(self, contents: Contents, earlier: np.ndarray) -> np.ndarray:
        is_kept = earlier >= 0
        counters = self.state.entries["count"][self._slots[earlier[is_kept]]]
        slots = table.write(self.state, self._parameters, contents)
        self.state.entries["count"][slots[is_kept]] = counters
        numbers = np.empty(len(earlier), np.int64)
        numbers[is_kept] = self.numbers[earlier[is_kept]]
        numbers[~is_kept] = self._number(contents._replace(rules=contents.rules[~is_kept]))
        self.numbers = numbers
        return slots

    def _number(self, new: Contents) -> np.ndarray:
        """Give new rules the next numbers."""
        first = len(self._installed)
        added = np.zeros(len(new.rules), _INSTALLED)
        kinds = [KINDS.index(shape.kind) for shape in new.shapes]
        added["kind"] = new.by_shape(kinds, KINDS.index("constant"))
        added["context"] = CONTEXTS.index("pc")
        added["context"][new.rules["path_length"] > 0] = CONTEXTS.index("pc_path")
        added["context"][new.rules["any_load"]] = CONTEXTS.index("any_load")
        self._installed = np.concatenate([self._installed, added])
        self.verdicts = np.concatenate([self.verdicts, np.zeros((len(added), 2), np.int64)])
        return np.arange(first, len(self._installed))

    def enable(self, rules: np.ndarray) -> None:
        self.state.entries["rule"][self._slots[rules]] = self.numbers[rules]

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
        counts = self.verdicts[self.numbers].tolist()
        rules = [
            rule.model_copy(update={"hits": right, "predicted": right + wrong})
            for rule, (wrong, right) in zip(self.contents.as_rules(), counts, strict=True)
        ]
        return SavedValueTable(
            format=FORMAT, version=1, origin=origin, parameters=self._parameters, rules=rules
        )
