"""Telling the loaded words that are return addresses, which `--eligible data` leaves out."""

import numpy as np

from lvpsim.jit import kernel
from lvpsim.trace.schema import INSTRUCTIONS, Chunk, Kind, Role

COLUMNS = INSTRUCTIONS
_LINK_REGISTER = 30  # of ARM. A recording of x86 has no register of this number.
_NONE = -1
_ALL = -2


@kernel
def _by_site(
    kinds: np.ndarray, operand_counts: np.ndarray, registers: np.ndarray, roles: np.ndarray
) -> np.ndarray:
    """For each site, the word of its load that is a return address; or _ALL, or _NONE."""
    words = np.full(len(kinds), _NONE, np.int16)
    operand = 0
    for site in range(len(kinds)):
        destinations = 0
        for i in range(operand, operand + operand_counts[site]):
            if roles[i] == Role.DESTINATION:
                if registers[i] == _LINK_REGISTER:
                    words[site] = destinations
                destinations += 1
        if kinds[site] == Kind.RETURN:
            words[site] = _ALL
        operand += operand_counts[site]
    return words


def other_rows(chunk: Chunk) -> np.ndarray:
    """The loaded words that neither a return takes nor the link register."""
    operands = chunk["site.operands"], chunk["operand.register"], chunk["operand.role"]
    by_site = _by_site(chunk["site.kind"], *operands)
    words = by_site.take(chunk["instruction.site"].take(chunk["load.instruction"]))
    return np.flatnonzero((words != _ALL) & (words != chunk["load.word"]))


def only(chunk: Chunk, rows: np.ndarray) -> Chunk:
    """The chunk with only these loaded words."""
    loads = {
        name: column.take(rows) for name, column in chunk.columns.items() if name[:5] == "load."
    }
    return Chunk(chunk.counts._replace(values=len(rows)), chunk.columns | loads)
