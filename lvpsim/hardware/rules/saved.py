"""A mined table outside a run: its rules, its parameters and what it was mined from."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

from pydantic import Field

from lvpsim.settings import Settings

PlaceOf = Callable[[int], str | None]  # a PC's place in the program's source


class Origin(Settings):
    """The part of a trace that a table was mined from."""

    trace: str
    values: int = Field(ge=0)  # the trace's first so many loaded words
    checksum: int  # the CRC-32 of their values or, for a prefetcher, addresses
    update_delay: int
    source: str | None = None  # whose patterns its rules are


class SavedTable(Settings):
    """What a table's file holds. Each kind of table gives its format, parameters and rules."""

    model: ClassVar[str]  # that runs it, by its name in a design's file

    format: str
    version: int
    origin: Origin
    parameters: Any
    rules: list[Any]

    @abstractmethod
    def contents(self) -> Any:
        """The rules as the arrays that a live table takes."""

    @abstractmethod
    def ranked(self, most: int | None = None) -> list[dict[str, Any]]:
        """The rules in words, with their counts, from the most useful down."""

    @property
    def size(self) -> int:
        """Its rules of all kinds."""
        return len(self.rules)

    def with_places(self, place_of: PlaceOf) -> Self:
        """With the source places of its PCs, if its format holds those."""
        return self
