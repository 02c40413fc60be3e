"""The tables of `mined-temporal` as they are saved and listed."""

from typing import Annotated, Any, Final, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field

from lvpsim.hardware.limits import LINE_BITS
from lvpsim.hardware.rules.prefetch.saved import Rule, SavedPrefetchTable
from lvpsim.hardware.rules.saved import Origin
from lvpsim.hardware.rules.temporal.parameters import Parameters
from lvpsim.hardware.rules.temporal.sequences import FARTHEST, LINES, SEQUENCE

FORMAT: Final = "lvpsim-temporal-table"
VERSION: Final = 2
_Count = Annotated[int, Field(ge=0, lt=1 << 31)]
_Distance = Annotated[int, Field(gt=-FARTHEST, lt=FARTHEST)]


class Sequence(NamedTuple):
    """A list in the file, since a table has tens of thousands."""

    anchor: Annotated[int, Field(ge=0, lt=1 << 64 - LINE_BITS)]  # a line
    distances: Annotated[list[_Distance], Field(min_length=LINES, max_length=LINES)]
    support: _Count
    useful: _Count  # in the run that saved it
    unused: _Count

    def listed(self) -> dict[str, Any]:
        lines = (self.anchor + distance for distance in self.distances if distance)
        text = " ".join(f"{line << LINE_BITS:#x}" for line in lines)
        resolved = self.useful + self.unused
        return {
            "rule": f"after {self.anchor << LINE_BITS:#x} -> {text}",
            "support": self.support,
            "confidence": self.useful / resolved if resolved else 1.0,
            "useful": self.useful,
            "unused": self.unused,
        }


class SavedTemporalTable(SavedPrefetchTable):
    """In a smaller cache, it keeps the sequences that fit."""

    model = "mined-temporal"
    latest_version = VERSION

    format: Literal["lvpsim-temporal-table"]  # type: ignore[assignment]
    version: Literal[1, 2]  # type: ignore[assignment]
    parameters: Parameters
    cache_lines: int = Field(ge=0, le=1 << 32)  # that the sequences had taken
    sequences: list[Sequence]

    @classmethod
    def with_sequences(
        cls, origin: Origin, p: Parameters, rules: list[Rule], cache_lines: int, rows: np.ndarray
    ) -> Self:
        columns = (rows[name].tolist() for name in Sequence._fields)
        return cls.model_construct(
            format=FORMAT,
            version=VERSION,
            origin=origin,
            parameters=p,
            rules=rules,
            cache_lines=cache_lines,
            sequences=list(map(Sequence, *columns)),
        )

    def sequence_rows(self) -> np.ndarray:
        rows = np.zeros(len(self.sequences), SEQUENCE)
        for name in ("anchor", "distances", "support") if self.sequences else ():
            rows[name] = [getattr(sequence, name) for sequence in self.sequences]
        return rows

    @property
    def size(self) -> int:
        return len(self.rules) + len(self.sequences)

    def ranked(self, most: int | None = None) -> list[dict[str, Any]]:
        best = sorted(self.sequences, key=lambda sequence: -sequence.useful)[:most]
        both = super().ranked(most) + [sequence.listed() for sequence in best]
        return sorted(both, key=lambda rule: -rule["useful"])[:most]
