"""reading the miners' files, against Python's csv module splitting the same lines."""

import csv
import tempfile
from argparse import Namespace
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import best, show
from lvpsim.mining.formats import read_batches, read_sequences, read_transactions

DISTINCT, COPIES = 50_000, 80  # transactions, and the times that they are written
ITEMS, COLUMNS = 200, 6
BATCH = 100_000
SEQUENCES = "plain", "spmf", "events", "spam-ascii", "spade"
TARGET = 5  # million lines a second


def texts() -> Iterator[tuple[str, str, Iterator[str]]]:
    """Each kind of file, its separator and its lines. A transaction has one to four items."""
    rng = np.random.default_rng(0)
    sizes = rng.integers(1, 5, DISTINCT)
    rows = [sorted(rng.choice(ITEMS, size, replace=False).tolist()) for size in sizes]
    numbers = [" ".join(map(str, row)) for row in rows]
    words = ["".join(rng.choice(list("abcdefgh"), size)) for size in rng.integers(3, 9, ITEMS)]
    flags = [",".join(map(str, row)) for row in rng.integers(0, 2, (DISTINCT, COLUMNS))]
    count = DISTINCT * COPIES
    named = [" ".join(words[i] for i in row) for row in rows]
    yield "fimi", " ", iter(numbers * COPIES)
    yield "fimi of words", " ", iter(named * COPIES)
    yield "plain of words", " ", iter(named * COPIES)
    for kind, lines in (("", numbers), (" of words", named)):
        sequences = [f"{line.replace(' ', ' -1 ', 1)} -1 -2" for line in lines]
        yield f"spmf{kind}", " ", iter(sequences * COPIES)
    timed = [f"<0> {line.replace(' ', ' -1 <5> ', 1)} -1 -2" for line in numbers]
    yield "spmf with times", " ", iter(timed * COPIES)
    yield "events", " ", (f"{numbers[i % DISTINCT]}|{i}" for i in range(count))
    yield "spam-ascii", " ", (f"{i // 16} {i // 2} {rows[i % DISTINCT][0]}" for i in range(count))
    yield "baskets", ",", iter([line.replace(" ", ",") for line in named] * COPIES)
    yield "one-hot", ",", iter([",".join(words[:COLUMNS]), *flags * COPIES])
    events = [f"{size} {items}" for size, items in zip(sizes, numbers, strict=True)]
    yield "spade", " ", (f"{i // 8} {i % 8} {events[i % DISTINCT]}" for i in range(count))
    yield "long", ",", (f"{i // 4},{words[rows[i % DISTINCT][0]]}" for i in range(count))


def split(path: Path, separator: str) -> None:
    with open(path, newline="") as file:
        deque(csv.reader(file, delimiter=separator), 0)


def measure(path: Path, kind: str, separator: str) -> None:
    format = kind.split()[0]
    ordered = format in SEQUENCES
    read = read_sequences if ordered else read_transactions
    baseline, whole, streamed = best(
        lambda: split(path, separator),
        lambda: read(path, format),
        lambda: deque(read_batches(path, BATCH, ordered, format), 0),
        rounds=3,
    )
    for how, seconds in (("whole", whole), ("in batches", streamed)):
        rate = DISTINCT * COPIES / seconds / 1e6
        figures = f"{rate:.1f} M lines/s, {seconds / baseline:.2f}x the time"
        show(f"{kind}, {how}", figures, f"{TARGET} M/s", rate >= TARGET)


def main(options: Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "database"
        for kind, separator, lines in texts():
            with open(path, "w") as file:
                file.writelines(f"{line}\n" for line in lines)
            measure(path, kind, separator)
