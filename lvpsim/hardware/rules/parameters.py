"""The parameters of the hardware that mines a table while the program runs."""

from pydantic import Field

from lvpsim.settings import Settings


class MiningParameters(Settings):
    """The parameters of the mining engine, which both tables have."""

    source: str | None = Field(
        default=None, description="mine online with lvp, spam, bbs, kisp, stream or a .py file"
    )
    sampling: float = Field(default=0.25, gt=0, le=1, description="share of values that is sampled")
    burst: int = Field(default=8192, ge=16, le=1 << 22, description="successive values in a sample")
    buffer: int = Field(
        default=1 << 18, ge=1024, le=1 << 22, description="samples that can wait for the miner"
    )
    mined_samples: int = Field(
        default=1 << 16,
        ge=256,
        le=1 << 22,
        description="the most of those that a general miner gets",
    )
    mining_rate: float = Field(
        default=16, ge=0, description="units of work a cycle; 0 makes mining free"
    )
    work_limit: int = Field(
        default=1 << 27, ge=1, le=1 << 40, description="units after which a miner gives up a window"
    )
    install_cycles: int = Field(default=16, ge=0, le=1 << 20, description="for each rule written")
    memory: float = Field(
        default=0.7, ge=0, lt=1, description="share of a rule's past hits that each round keeps"
    )
    cycle_worth: float = Field(
        default=0.5,
        ge=0,
        le=100,
        description="in a core, the benefit of a cycle of latency, in hits",
    )
