"""The prefetch table in a running system."""

import numpy as np

from lvpsim.hardware.rules.live import LiveTable
from lvpsim.hardware.rules.prefetch import table
from lvpsim.hardware.rules.prefetch.contents import ACTION_FIELDS, RULE, Contents, place
from lvpsim.hardware.rules.prefetch.parameters import WAYS, Parameters
from lvpsim.hardware.rules.prefetch.saved import FORMAT, Rule, SavedPrefetchTable
from lvpsim.hardware.rules.saved import Origin, SavedTable


class PrefetchTable(LiveTable):
    """A rule keeps its entry for as long as it stays, since the lines that it brought name that."""

    def __init__(self, parameters: Parameters, seed: SavedTable | None, online: bool) -> None:
        self._parameters = parameters
        self._tags = np.zeros(0, np.int64)  # of the present rules
        super().__init__(table.build(parameters, online), Contents(np.zeros(0, RULE)), seed)

    def _lay_out(self, contents: Contents, earlier: np.ndarray) -> np.ndarray:
        entries = self.state.entries
        slots, self._tags = place(contents.rules, self._parameters)
        is_kept = earlier >= 0
        slots[is_kept] = self._slots[earlier[is_kept]]
        is_free = np.ones(len(entries), bool)
        is_free[slots[is_kept]] = False
        entries[is_free] = 0
        for rule in np.flatnonzero(~is_kept):
            first = slots[rule] - slots[rule] % WAYS
            slots[rule] = first + is_free[first : first + WAYS].argmax()
            is_free[slots[rule]] = False
        for name in ACTION_FIELDS:
            entries[name][slots] = contents.rules[name]
        return slots

    def enable(self, rules: np.ndarray) -> None:
        entries = self.state.entries
        slots = self._slots[rules]
        is_new = entries["tag"][slots] == 0
        entries["count"][slots[is_new]] = table.TRUSTED
        entries["tag"][slots] = self._tags[rules]

    def reset_counts(self) -> None:
        self.state.entries["useful"] = 0
        self.state.entries["unused"] = 0

    def take_samples(self) -> dict[str, np.ndarray]:
        """The events since the last call. The arrays stay valid until the run goes on."""
        samples = self.state.samples[: self.state.counts["samples"][0]]
        self.state.counts["samples"] = 0
        return {name: samples[name] for name in samples.dtype.names}

    def saved(self, origin: Origin) -> SavedPrefetchTable:
        counts = self.state.entries[["useful", "unused"]][self._slots].tolist()
        rules = [Rule.of(row, *own) for row, own in zip(self.contents.rules, counts, strict=True)]
        return SavedPrefetchTable(
            format=FORMAT, version=1, origin=origin, parameters=self._parameters, rules=rules
        )
