"""Copy the suite's training traces with their heap and stack elsewhere, for shifted.toml.

Code and static data stay, as under a loader that moves the rules' PCs with the program. Every other
address moves, and so does every 8-byte value that points into a page that moves.
"""

import sys
from pathlib import Path

import numpy as np
from elftools.elf.elffile import ELFFile

from lvpsim.files import replacing
from lvpsim.trace import lvt
from lvpsim.trace.reader import Trace
from lvpsim.trace.schema import Chunk

PROGRAMS = "gzip", "bzip2", "xz", "zstd", "sort", "sed", "awk", "perl", "python", "sqlite", "cc1"
FOLDER = Path(__file__).parents[1] / "results" / "shifted-traces"
SHIFT = np.uint64(0x2A5F3000)  # whole pages, as address randomization gives
PAGE_BITS = np.uint64(12)


def moving_pages(trace: Trace) -> np.ndarray:
    """Those that are accessed and belong to no object file."""
    columns = "load.address", "store.address"
    parts = (np.unique(chunk[c] >> PAGE_BITS) for chunk in trace.chunks(columns) for c in columns)
    pages = np.unique(np.concatenate(list(parts)))
    for low, high in images_of(trace):
        pages = pages[(pages < low >> 12) | (pages > high >> 12)]
    return pages


def images_of(trace: Trace) -> list[tuple[int, int]]:
    """The first and last address of each object file, its zeroed data included."""
    images = []
    for mapping in trace.provenance()["objects"]:
        with open(mapping["path"], "rb") as file:
            segments = [segment.header for segment in ELFFile(file).iter_segments("PT_LOAD")]
        code = next(s for s in reversed(segments) if s.p_offset & ~0xFFF <= mapping["offset"])
        base = mapping["start"] - mapping["offset"] + code.p_offset - code.p_vaddr
        last = segments[-1].p_vaddr + segments[-1].p_memsz - 1
        images.append((base + segments[0].p_vaddr, base + last))
    return images


def shifted(chunk: Chunk, pages: np.ndarray) -> Chunk:
    def moves(numbers: np.ndarray) -> np.ndarray:
        own = numbers >> PAGE_BITS
        return pages.take(np.searchsorted(pages, own), mode="clip") == own

    columns = dict(chunk.columns)
    for table in ("load", "store"):
        addresses = chunk[f"{table}.address"]
        values = chunk[f"{table}.value"]
        is_pointer = moves(values) & (chunk[f"{table}.size"] == 8)
        columns[f"{table}.address"] = addresses + SHIFT * moves(addresses)
        columns[f"{table}.value"] = values + SHIFT * is_pointer
    return Chunk(chunk.counts, columns)


def main() -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    for program in PROGRAMS:
        print(f"Shifting {program}", file=sys.stderr)
        trace = Trace(f"suite:{program}.train")
        pages = moving_pages(trace)
        chunks = (shifted(chunk, pages) for chunk in trace.chunks(trace.columns))
        with replacing(FOLDER / f"{program}.lvt") as file:
            lvt.write(file, trace.columns, chunks, trace.provenance())


if __name__ == "__main__":
    main()
