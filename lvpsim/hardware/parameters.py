"""The parameters that every design has."""

from pydantic import Field

from lvpsim.settings import Settings


class DesignParameters(Settings):
    """The base of a design's parameters. A design that is larger than its budget is refused."""

    budget_bits: int | None = Field(default=None, ge=1, description="the most storage it may have")


class SeededParameters(DesignParameters):
    """The parameters of a design that makes random choices."""

    seed: int = Field(default=0, ge=0, lt=1 << 56, description="of its random choices")
