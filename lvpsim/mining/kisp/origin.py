"""Telling whether data is the database of a knowledge base, if possible without reading it."""

import os
import time
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from lvpsim.files import is_pipe, require_file, sha256
from lvpsim.mining.database import Database
from lvpsim.mining.formats import is_path

_SETTLED = 2.0  # seconds; on coarse clocks a younger file could change again and keep its times
# Its number rises when detection would read some file differently, to have it parsed again.
_DETECTED = "detected-3"


class Origin(NamedTuple):
    """What an answer needs of a database, and what identifies it."""

    fingerprint: str
    sequences: int
    labels: np.ndarray
    names: Mapping[int, str]
    digest: str | None  # of a file that holds the database, with the format it was read in
    stamp: str | None  # that file's status, which any write to it changes

    @classmethod
    def of(cls, database: Database, digest: str | None, stamp: str | None) -> Self:
        facts = database.fingerprint(), len(database), database.labels, database.names
        return cls(*facts, digest, stamp)

    def same_database(self, other: Self) -> bool:
        same = (self.fingerprint, self.sequences) == (other.fingerprint, other.sequences)
        return same and np.array_equal(self.labels, other.labels)


def identify(data: Any, format: str | None, known: Origin | None) -> tuple[str | None, str | None]:
    """A file's digest and stamp. One with the `known` stamp is not read."""
    if not (is_path(data) and not is_pipe(data) and os.path.isfile(data)):
        return None, None
    require_file(data)
    with open(data, "rb") as file:  # opening makes a network file system refresh the status
        status = os.fstat(file.fileno())
    format = format or _DETECTED
    times = status.st_mtime_ns, status.st_ctime_ns
    stamp = " ".join(map(str, (status.st_dev, status.st_ino, status.st_size, *times, format)))
    if known and stamp == known.stamp:
        return known.digest, stamp
    # Elsewhere ctime is the time of creation, and mtime alone can be set back.
    trusted = os.name == "posix" and time.time() - max(times) / 1e9 > _SETTLED
    return f"{sha256(data)} {format}", stamp if trusted else None
