"""Instructions as the CVP-1 kit cuts them: a piece for each 64-bit result, quirks included.

A SIMD result's high half makes a piece only if it is not zero. Pieces of an access lie 4 bytes
apart whatever their size, an updated base counts as loaded, and only three sources are kept.
"""

from typing import NamedTuple

import numpy as np

from lvpsim.hardware.core import uops
from lvpsim.hardware.core.uops import ALWAYS, CONTINUES, NOWHERE, UNITS, Uops, ValueMap
from lvpsim.jit import Int, choose, kernel, lean_kernel
from lvpsim.trace.schema import FLAGS, Chunk, Role, cbp_kinds

_MOST_SOURCES = 3
_BLANK_UOP = NOWHERE << uops.DESTINATION_SHIFT + 8 | ALWAYS * 0x01010101 << uops.SOURCE_SHIFT
_HIGH_HALF = 128  # flags beside the register of a result's word
_UPDATED_BASE = 256
_SITE = np.dtype(
    [
        ("pc", "u8"),
        ("uop", "i8"),  # all of a piece's word but its destination and size
        ("first_word", "u4"),  # its part of the result words
        ("words", "u4"),
        ("results", "u4"),
        ("loaded", "u4"),  # the results that come from memory
        ("kind", "u1"),
        ("taken", "u1"),
        ("sources", "u1"),
    ],
    align=True,
)


class _Results(NamedTuple):
    """The values that the kit offers a predictor: every result but the flags."""

    pc: np.ndarray
    word: np.ndarray
    value: np.ndarray
    address: np.ndarray
    branch: np.ndarray
    instruction: np.ndarray
    kind: np.ndarray
    operands: np.ndarray


_RESULT_TYPES = np.uint64, np.uint8, np.uint64, np.uint64, np.uint32, np.uint32, np.uint8, np.uint8


class _Instructions(NamedTuple):
    """A chunk's executed instructions, and what their sites have in common."""

    site: np.ndarray
    address: np.ndarray  # of its first access
    size: np.ndarray  # of all its accesses
    sites: np.ndarray
    registers: np.ndarray  # of each site's result words


@kernel
def _describe(
    sites: np.ndarray, operand_counts: np.ndarray, registers: np.ndarray, roles: np.ndarray
) -> np.ndarray:
    """Fill in the sites, and return the register of each of their result words."""
    words = np.empty(2 * len(registers) + len(sites), np.int16)
    operand = n = 0
    for i, site in enumerate(sites):
        site.uop = UNITS[site.kind] | _BLANK_UOP
        site.first_word = n
        for j in range(operand, operand + operand_counts[i]):
            register = np.int64(registers[j])
            if roles[j] >= Role.DESTINATION:
                words[n] = register | _UPDATED_BASE * (roles[j] == Role.WRITE_BACK)
                n += 1
                if register >> 5 == 1:  # a vector
                    words[n] = register | _HIGH_HALF
                    n += 1
                site.results += 1
                site.loaded += roles[j] == Role.DESTINATION and register < FLAGS
            elif site.sources < _MOST_SOURCES:
                site.uop ^= (register ^ ALWAYS) << uops.SOURCE_SHIFT + 8 * site.sources
                site.sources += 1
        site.words = n - site.first_word
        operand += operand_counts[i]
        words[n] = FLAGS  # for the one piece of an instruction with no result
        n += 1
    return words


@lean_kernel
def _map_loaded_words(
    instructions: _Instructions, owners: np.ndarray, ends: np.ndarray, values: ValueMap
) -> None:
    """Share each load's words out among its registers, once its last piece has run."""
    row = 0
    while row < len(owners):
        site = instructions.sites[instructions.site[owners[row]]]
        stop = row + 1
        while stop < len(owners) and owners[stop] == owners[row]:
            stop += 1
        for i in range(row, stop):
            values.uop[i] = ends[owners[i]]
            values.register[i] = NOWHERE
        each = -(-(stop - row) // max(site.loaded + 0, 1))
        for register in instructions.registers[site.first_word : site.first_word + site.words]:
            if register < FLAGS:
                for i in range(min(each, stop - row)):
                    values.register[row] = register | CONTINUES * (i > 0)
                    row += 1
        row = stop


@lean_kernel
def _add_accesses(
    instructions: _Instructions, owners: np.ndarray, addresses: np.ndarray, sizes: np.ndarray
) -> None:
    """Give each instruction its first address, and the sum of its sizes."""
    for i in range(len(owners)):
        row = np.uint64(len(owners) - 1 - i)
        instructions.address[owners[row]] = addresses[row]
        instructions.size[owners[row]] += sizes[row]


@lean_kernel
def _cut(
    instructions: _Instructions, words: np.ndarray, out: Uops, results: _Results, values: ValueMap
) -> tuple[Int, Int]:
    """`words` has every result's words. Returns the numbers of pieces and of eligible results."""
    one = np.uint64(1)
    n = row = at = np.uint64(0)
    branches = 0
    registers = instructions.registers
    for i in range(len(instructions.site)):
        site = instructions.sites[instructions.site[i]]
        size = instructions.size[i] + 0
        pieces = one
        if site.words > 1:
            pieces = np.uint64(site.results)
            for k in range(np.uint64(site.words)):
                is_high_half = registers[site.first_word + k] & _HIGH_HALF != 0
                pieces += np.uint64(is_high_half and words[at + k] != 0)
            each = np.uint32(size) // max(site.loaded, np.uint32(1))  # the size in the record
            size = np.int64(np.uint32(each * site.results % 256) // np.uint32(pieces))
        uop = site.uop | uops.LAST | max(size & 255, 1) << uops.SIZE_SHIFT
        piece = np.uint64(0)
        while piece != pieces:
            register = min(registers[site.first_word + piece] & _HIGH_HALF - 1, FLAGS)
            is_eligible = register < FLAGS
            address = instructions.address[i] + np.uint64(4) * piece
            out.words[n] = uop | choose(is_eligible, register, NOWHERE) << uops.DESTINATION_SHIFT
            out.addresses[n] = address
            # A row that is not eligible is written all the same, and then overwritten.
            results.pc[row] = site.pc
            results.word[row] = piece
            results.value[row] = words[at + piece]
            results.address[row] = address
            results.branch[row] = branches
            results.instruction[row] = i
            results.kind[row] = site.kind
            results.operands[row] = site.sources
            values.uop[row] = n
            values.register[row] = register
            n += one
            piece += one
            row += np.uint64(is_eligible)
        out.ends[i] = n - one
        at += site.words
        branches += site.taken != 0
    return n, row


def _instructions_of(chunk: Chunk) -> _Instructions:
    sites = np.zeros(len(chunk["site.pc"]), _SITE)
    sites["pc"] = chunk["site.pc"]
    sites["kind"] = cbp_kinds(chunk)
    sites["taken"] = chunk["site.taken"]
    operands = chunk["site.operands"], chunk["operand.register"], chunk["operand.role"]
    count = len(chunk["instruction.site"])
    instructions = _Instructions(
        site=chunk["instruction.site"],
        address=np.zeros(count, np.uint64),
        size=np.zeros(count, np.uint16),
        sites=sites,
        registers=_describe(sites, *operands),
    )
    for table in ("load", "store", "hint"):
        columns = (chunk[f"{table}.{name}"] for name in ("instruction", "address", "size"))
        _add_accesses(instructions, *columns)
    return instructions


def cut(chunk: Chunk, all_eligible: bool) -> tuple[Uops, ValueMap, Chunk]:
    """The pieces as micro-ops, and a chunk whose loaded words are the eligible values."""
    instructions = _instructions_of(chunk)
    count = len(instructions.site)
    result_words = np.append(chunk["result.value"], np.uint64(0))
    words, addresses = np.empty((2, count + len(result_words)), np.int64)
    out = Uops(words, addresses, np.empty(count, np.uint32))
    results = _Results._make(np.empty(len(result_words), dtype) for dtype in _RESULT_TYPES)
    size = max(len(result_words), chunk.counts.values)
    values = ValueMap(np.empty(size, np.uint32), np.empty(size, np.uint8))
    pieces, rows = _cut(instructions, result_words, out, results, values)
    if all_eligible:
        columns = {f"load.{name}": column[:rows] for name, column in results._asdict().items()}
        columns |= {name: chunk[name] for name in ("branch.pc", "branch.target")}
        chunk = Chunk(chunk.counts._replace(values=rows), columns)
    else:
        _map_loaded_words(instructions, chunk["load.instruction"], out.ends, values)
    values = ValueMap._make(column[: chunk.counts.values] for column in values)
    return Uops(words[:pieces], addresses[:pieces], out.ends), values, chunk


def after_whole_instructions(decoded: Uops, values: ValueMap, results: Chunk) -> ValueMap:
    """The kit's results in a core with no pieces. Each follows its instruction's last micro-op."""
    uop = decoded.ends[results["load.instruction"]]
    register = values.register
    continues = (uop[1:] == uop[:-1]) & (register[1:] == register[:-1])
    register[1:] |= CONTINUES * continues.view(np.uint8)
    return ValueMap(uop, register)
