"""The replacement policy: least recently used.

A cache tells its policy of each hit and each fill, and asks it for a victim. Sets and slots are
numbered across all levels, and the ways of a set have successive slots.
"""

from typing import NamedTuple

import numpy as np

from lvpsim.hardware.memory.config import MemoryConfig
from lvpsim.jit import hook

_LINKS = np.dtype([("newer", "u4"), ("older", "u4")], align=True)


class Policy(NamedTuple):
    """Each set's slots form a ring in their order of use. The oldest follows the newest."""

    links: np.ndarray  # by slot
    newest: np.ndarray  # by set


def build(config: MemoryConfig) -> Policy:
    links = np.empty(sum(cache.sets * cache.ways for cache in config.caches), _LINKS)
    newest = []
    first = 0
    for cache in config.caches:
        end = first + cache.sets * cache.ways
        slots = np.arange(first, end, dtype=np.uint32).reshape(cache.sets, cache.ways)
        links["newer"][first:end] = np.roll(slots, -1, axis=1).ravel()
        links["older"][first:end] = np.roll(slots, 1, axis=1).ravel()
        newest.append(slots[:, -1])
        first = end
    return Policy(links, np.concatenate(newest))


@hook
def victim(policy: Policy, set_number: np.uint64) -> np.uint64:
    """The slot to evict."""
    return np.uint64(policy.links[policy.newest[set_number]].newer)


@hook
def on_fill(policy: Policy, set_number: np.uint64, slot: np.uint64) -> None:
    policy.newest[set_number] = slot  # it was the oldest, so the ring only turns


@hook
def on_hit(policy: Policy, set_number: np.uint64, slot: np.uint64) -> None:
    links = policy.links
    newest = policy.newest[set_number]
    if slot == newest:
        return
    own = links[slot]
    links[own.older].newer = own.newer
    links[own.newer].older = own.older
    own.older = newest
    own.newer = links[newest].newer
    links[own.newer].older = slot
    links[newest].newer = slot
    policy.newest[set_number] = slot
