"""The size and timing of each cache, and of the memory behind them."""

import re
from typing import NamedTuple

from lvpsim.errors import InputError
from lvpsim.hardware.limits import LINE_BYTES, MAX_LEVELS

_MAX_BYTES = 1 << 30
_MAX_WAYS = 1024


class CacheConfig(NamedTuple):
    """One level of the hierarchy."""

    size: int
    ways: int
    latency: int  # added to that of the levels before it
    mshrs: int  # 0 for any number
    pq_size: int  # prefetches that can wait for an MSHR
    line_bytes: int = LINE_BYTES

    @property
    def sets(self) -> int:
        return self.size // (self.ways * self.line_bytes)


class MemoryConfig(NamedTuple):
    """The caches from L1 outward, and DRAM."""

    caches: tuple[CacheConfig, ...]
    dram_latency: int
    line_cycles: int  # for which a line takes the memory bus; 0 for no limit


def parse_geometry(text: str) -> list[tuple[int, int]]:
    """Each level's size and ways, from a text such as 48K:12,512K:8,2M:16."""
    levels = []
    for part in str(text).split(","):
        match = re.fullmatch(r"\s*([0-9]{1,10}) ?([KMG]?)i?B?\s*:\s*([0-9]{1,9})\s*", part, re.I)
        if not match:
            raise InputError(f"caches: {part!r} is not size:ways, as in 48K:12,512K:8,2M:16")
        size = int(match[1]) * 1024 ** " KMG".index(match[2].upper() or " ")
        ways = int(match[3])
        if not (0 < size <= _MAX_BYTES and 0 < ways <= _MAX_WAYS):
            raise InputError(
                f"caches: {part}: a level has up to 1G bytes and 1 to {_MAX_WAYS} ways"
            )
        if size % (ways * LINE_BYTES):
            raise InputError(
                f"caches: {part} is no whole number of sets of {LINE_BYTES}-byte lines"
            )
        levels.append((size, ways))
    if len(levels) > MAX_LEVELS:
        raise InputError(f"caches: there can be up to {MAX_LEVELS} levels, not {len(levels)}")
    return levels
