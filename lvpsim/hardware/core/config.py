"""The parameters of a core and its caches, and the two presets."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import AliasChoices, AliasGenerator, ConfigDict, Field

from lvpsim.errors import InputError, unknown
from lvpsim.hardware.limits import MAX_IN_FLIGHT, MAX_WORDS
from lvpsim.hardware.memory.config import CacheConfig, MemoryConfig, parse_geometry
from lvpsim.settings import Settings, checked_parameters

# Each of these parameters also goes by the name under which it was first released.
ALIASES = {
    "rob_size": "window",
    "alu_ports": "alu_lanes",
    "load_ports": "load_lanes",
    "store_ports": "store_lanes",
    "sq_size": "store_queue",
    "mshrs": "miss_registers",
    "pq_size": "prefetch_queues",
}
_NAMES = {alias: name for name, alias in ALIASES.items()}

_Cycles = Annotated[int, Field(ge=1, le=10_000)]
_Entries = Annotated[int, Field(ge=0, le=1024)]
_Ports = Annotated[int, Field(ge=0, le=255)]


def _spellings(name: str) -> AliasChoices:
    return AliasChoices(name, ALIASES.get(name, name))


class CoreParameters(Settings):
    """What `--set core.KEY=VALUE` changes. The defaults are those of `modern`."""

    model_config = ConfigDict(alias_generator=AliasGenerator(validation_alias=_spellings))

    rob_size: int = Field(
        default=352, ge=1, le=MAX_IN_FLIGHT - MAX_WORDS, description="instructions in the ROB"
    )
    fetch_width: int = Field(default=6, ge=1, le=1024, description="instructions fetched a cycle")
    retire_width: _Entries = Field(default=6, description="retired a cycle; 0: any number")
    depth: int = Field(default=10, ge=1, le=1000, description="cycles from fetch to execution")
    alu_ports: _Ports = Field(default=4, description="ALU micro-ops a cycle; 0: any number")
    load_ports: _Ports = Field(default=2, description="loads a cycle; 0: any number")
    store_ports: _Ports = Field(default=2, description="stores a cycle; 0: any number")
    sq_size: int = Field(
        default=72, ge=0, le=4096, description="entries of the store queue; 0: any number"
    )
    branches: Literal["tage", "perfect"] = Field(default="tage", description="tage or perfect")
    recovery: Literal["flush", "replay"] = Field(
        default="flush", description="after a wrong value: flush, or replay what depends on it"
    )
    replay_cycles: int = Field(default=4, ge=0, le=1000, description="cycles that a replay adds")
    caches: str = Field(default="48K:12,512K:8,2M:16", description="size:ways of each level")
    cache_cycles: tuple[_Cycles, ...] = Field(
        default=(5, 10, 20, 40), min_length=1, description="the latency that each level adds"
    )
    mshrs: tuple[_Entries, ...] = Field(
        default=(16, 32, 64, 64), min_length=1, description="MSHRs of each level; 0: any number"
    )
    memory_cycles: _Cycles = Field(default=150, description="the latency that DRAM adds")
    line_cycles: int = Field(
        default=10, ge=0, le=1000, description="cycles for which a line takes the memory bus"
    )
    pq_size: tuple[_Entries, ...] = Field(
        default=(8, 16, 32, 32), min_length=1, description="entries of each level's prefetch queue"
    )
    access_cycles: _Cycles = Field(
        default=16, description="cycles between accesses, where a prefetcher runs with no core"
    )


# These mean something without a core.
MEMORY_PARAMETERS = frozenset(
    {"caches", "cache_cycles", "mshrs", "memory_cycles", "line_cycles", "pq_size", "access_cycles"}
)
_KIT_CACHES = "32K:4,1M:8,8M:16"
PRESETS: dict[str, dict[str, Any]] = {
    "modern": {},
    "cvp1": {
        "rob_size": 256,
        "fetch_width": 16,
        "retire_width": 0,
        "depth": 5,
        "alu_ports": 0,
        "load_ports": 0,
        "store_ports": 0,
        "sq_size": 0,
        "branches": "perfect",
        "caches": _KIT_CACHES,
        "cache_cycles": (2, 12, 60, 100),
        "mshrs": (0, 0, 0, 0),
        "line_cycles": 0,
    },
}


class CoreConfig(Settings):
    """A preset, with the user's changes."""

    name: str
    parameters: CoreParameters

    @property
    def is_kit(self) -> bool:
        """Whether it has the CVP-1 kit's quirks."""
        return self.name == "cvp1"

    def memory(self) -> MemoryConfig:
        p = self.parameters
        geometry = parse_geometry(p.caches)
        for name in ("cache_cycles", "mshrs", "pq_size"):
            if len(getattr(p, name)) < len(geometry):
                also = f" (core.{ALIASES[name]})" if name in ALIASES else ""
                raise InputError(
                    f"core.{name}{also} needs a number for each of {len(geometry)} caches"
                )
        caches = [
            CacheConfig(size, ways, p.cache_cycles[i], p.mshrs[i], p.pq_size[i])
            for i, (size, ways) in enumerate(geometry)
        ]
        if self.is_kit and p.caches == _KIT_CACHES:
            caches[-1] = caches[-1]._replace(line_bytes=128)
        return MemoryConfig(tuple(caches), p.memory_cycles, p.line_cycles)


def name_of(key: str) -> str:
    """A parameter's documented name, given either of its names."""
    return _NAMES.get(key, key)


def overridden(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Values with some changed, whichever name each side uses for a parameter."""
    changed = set(map(name_of, changes))
    return {key: value for key, value in values.items() if name_of(key) not in changed} | {
        **changes
    }


def _parameters(preset: str, changes: Mapping[str, Any]) -> CoreParameters:
    return checked_parameters(CoreParameters, overridden(PRESETS[preset], changes), "core")


def _under_one_name(preset: str, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Results list both names, so a script may hand both back. The one that it changed counts."""
    single = dict(changes)
    for name, alias in ALIASES.items():
        if name in changes and alias in changes:
            usual = getattr(_parameters(preset, {}), name)
            given = {getattr(_parameters(preset, {k: changes[k]}), name) for k in (name, alias)}
            if len(given - {usual}) > 1:
                raise InputError(f"core.{name} and core.{alias} are one parameter; give one")
            del single[alias]
            single[name] = next(iter(given - {usual}), usual)
    return single


def resolve_core(name: str, changes: Mapping[str, Any] | None = None) -> CoreConfig:
    preset = str(name).lower()
    if preset not in PRESETS:
        raise InputError(unknown("core", str(name), PRESETS))
    parameters = _parameters(preset, _under_one_name(preset, changes or {}))
    core = CoreConfig(name=preset, parameters=parameters)
    core.memory()  # refuses caches that cannot be built
    return core
