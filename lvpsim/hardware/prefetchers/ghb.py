"""The global history buffer with PC/DC (Nesbit and Smith, HPCA 2004).

Misses enter a ring, each linked to its instruction's last. Where that chain's two newest deltas
occurred before, the deltas that followed them then are replayed.
"""

from typing import NamedTuple

import numpy as np
from pydantic import Field

from lvpsim.hardware.prefetchers import common
from lvpsim.hardware.prefetchers.common import Sets, Tags, claim, signed, would_miss
from lvpsim.hardware.prefetchers.interface import Access, PrefetcherParameters, request
from lvpsim.jit import hook

_PC_BITS = 24
_LINE_BITS = 32
_LAP_BITS = 4  # by which a link is wider than the ring needs, to tell that it is stale


class Parameters(PrefetcherParameters):
    """The sizes of the index and the ring."""

    index_entries: Sets = Field(default=256, description="of the direct-mapped index table")
    history_entries: Sets = Field(default=256, description="misses in the ring")
    degree: int = Field(default=4, ge=1, le=64, description="deltas that it replays")


class State(NamedTuple):
    """The index table and the ring of misses."""

    tags: Tags
    newest: np.ndarray  # the number of each instruction's last miss
    ring: np.ndarray
    misses: np.ndarray  # one count, which is the ring's head
    deltas: np.ndarray  # of the chain being walked, from the newest
    degree: int


def storage_bits(p: Parameters) -> int:
    link = common.bits_for(p.history_entries) + _LAP_BITS
    index = common.table_bits(p.index_entries, 1, _PC_BITS, link)
    return index + p.history_entries * (_LINE_BITS + link) + link


def build(p: Parameters) -> State:
    return State(
        tags=common.make_tags(p.index_entries, 1, _PC_BITS),
        newest=np.zeros(p.index_entries, np.int64),
        ring=common.records(p.history_entries, "line link"),
        misses=np.zeros(1, np.int64),
        deltas=np.zeros(p.history_entries, np.int64),
        degree=p.degree,
    )


@hook
def _period(state: State, head: int) -> int:
    """How many misses ago the chain's two newest deltas last occurred, or 0."""
    size = len(state.ring)
    deltas = state.deltas
    count = 0
    later = state.ring[head & size - 1]
    while later.link > max(head - size, 0):
        earlier = state.ring[later.link & size - 1]
        deltas[count] = signed(later.line - earlier.line, _LINE_BITS)
        if count >= 2 and deltas[count - 1] == deltas[0] and deltas[count] == deltas[1]:
            return count - 1
        later = earlier
        count += 1
    return 0


@hook
def on_access(state: State, access: Access, requests: np.ndarray) -> None:
    if not would_miss(access):
        return
    slot, known = claim(state.tags, access.pc)
    head = state.misses[0] + 1
    entry = state.ring[head & len(state.ring) - 1]
    entry.line = access.line & (1 << _LINE_BITS) - 1
    entry.link = state.newest[slot] if known else 0
    state.misses[0] = state.newest[slot] = head
    period = _period(state, head)
    line = access.line
    for step in range(state.degree if period else 0):
        line += state.deltas[period - 1 - step % period]
        request(requests, line)
