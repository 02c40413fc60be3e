"""A file's or a pipe's bytes, whatever their compression."""

import bz2
import lzma
import math
import os
import re
import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from io import BufferedReader, RawIOBase
from typing import Any, BinaryIO

import zstandard
from isal import igzip, igzip_lib, isal_zlib

from lvpsim.errors import InputError
from lvpsim.files import DASH, PathLike, is_pipe, name_of, require_file

LONGEST_LINE = 1 << 16  # characters, in a text trace
TITLE_LINES = 100

_MAGIC = {
    "gzip": re.compile(rb"\x1f\x8b\x08"),
    "xz": re.compile(rb"\xfd7zXZ\x00"),
    "bzip2": re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"),
    "zstd": re.compile(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18"),
}
COMPRESSORS: dict[str, Any] = {
    ".gz": lambda file: igzip.IGzipFile("", "wb", fileobj=file, mtime=0),
    ".xz": partial(lzma.LZMAFile, mode="wb", preset=2),  # the default is far slower
    ".bz2": partial(bz2.BZ2File, mode="wb"),
}
_FEED = 2048  # bytes at a step; zstd takes no output limit, and expands at most 32,768 times
_BLOCK, _AHEAD = 1 << 20, 14  # blocks enough for a chunk of any format
_XZ_MEMORY = 1 << 30
_ZSTD_WINDOW = 1 << 31  # as zstd --long=31 needs; the library's default refuses more than 27
_MAGIC_BYTES = 10
_MAGIC_STARTS = b"\x1f\xfdB\x28" + bytes(range(0x50, 0x60))
_REPLAYED = 1 << 24  # bytes of a pipe's start, which is more than any reader looks ahead
_ALWAYS_HELD, _EXPANSION = 1 << 24, 100
_DAMAGE: Any = OSError, isal_zlib.error, lzma.LZMAError, zstandard.ZstdError


def _move(reader: Any, buffer: Any) -> int:
    size = min(len(buffer), len(reader.pending))
    buffer[:size], reader.pending = reader.pending[:size], reader.pending[size:]
    return size


class _Members(RawIOBase):
    """Compressed members, end to end.

    The libraries' own readers take a damaged later member (xz, bzip2) or a truncated one (zstd)
    for the end of the file.
    """

    def __init__(self, file: Any, compression: str) -> None:
        starts: dict[str, Any] = {
            "xz": partial(lzma.LZMADecompressor, lzma.FORMAT_XZ, _XZ_MEMORY),
            "bzip2": bz2.BZ2Decompressor,
            "gzip": partial(igzip_lib.IgzipDecompressor, igzip_lib.DECOMP_GZIP),
            "zstd": zstandard.ZstdDecompressor(max_window_size=_ZSTD_WINDOW).decompressobj,
        }
        self.start = starts[compression]
        self.limit = [] if compression == "zstd" else [_BLOCK]
        self.feed = partial(file.read, 1 << 16 if self.limit else _FEED)
        self.member = self.start()
        self.pending = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self.pending:
            data = b""
            if self.member.eof:
                data = self.member.unused_data
                while not (data := data.lstrip(b"\0")):  # padding
                    if not (data := self.feed()):
                        return 0
                self.member = self.start()
            elif getattr(self.member, "needs_input", True) and not (data := self.feed()):
                raise EOFError
            self.pending = memoryview(self.member.decompress(data, *self.limit))
        return _move(self, buffer)


class _Decompressed(RawIOBase):
    """Gives every failure to decompress one message. `take` gives up to so many bytes."""

    def __init__(self, take: Callable[[int], Any], compression: str, name: str) -> None:
        self.take = take
        self.name, self.offset = f"{name}: the {compression} data", 0

    def readable(self) -> bool:
        return True

    def block(self, size: int) -> bytes:
        try:
            data = self.take(size)
        except (EOFError, *_DAMAGE) as error:
            cause = "is truncated" if isinstance(error, EOFError) else f"is damaged ({error})"
            place = f", after {self.offset:,} decompressed bytes" if self.offset else ""
            raise InputError(f"{self.name} {cause}{place}") from None
        self.offset += len(data)
        return data

    def readinto(self, buffer: Any) -> int:
        data = self.block(len(buffer))
        buffer[: len(data)] = data
        return len(data)


class _Ahead(RawIOBase):
    """Reads the next blocks on another thread."""

    def __init__(self, stream: _Decompressed, pool: Executor) -> None:
        self.start = lambda: pool.submit(stream.block, _BLOCK)
        self.coming, self.pending = deque([self.start()]), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self.pending:
            self.pending = memoryview(self.coming[0].result())
            self.coming.popleft()
            # One more each time, so that a look at the file's start costs little.
            self.coming.extend(self.start() for _ in range(min(2, _AHEAD - len(self.coming))))
        return _move(self, buffer)


class Rejoined(RawIOBase):
    """A stream whose first bytes have been read already."""

    def __init__(self, head: bytes, rest: BufferedReader) -> None:
        self.pending = memoryview(head)
        self.file = rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self.pending:
            self.pending = memoryview(self.file.read1(len(buffer)))
        return _move(self, buffer)


class Pipe:
    """An input that can be read through only once. It stands where a reader takes a path.

    Its start is kept, so that readers may open it again to tell its format and its columns.
    """

    def __init__(self, path: PathLike) -> None:
        self.path, self.name = path, name_of(path)
        self._files = ExitStack()
        file = self._files.enter_context(_open_pipe(path))
        self._stream, self.compression = _plain(file, self.name)
        self._start, self._offset = bytearray(), 0

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def __str__(self) -> str:
        return self.name

    def __del__(self) -> None:
        self._files.close()

    def read_at(self, offset: int, buffer: Any) -> int:
        if offset < len(self._start):
            size = min(len(buffer), len(self._start) - offset)
            buffer[:size] = self._start[offset : offset + size]
            return size
        if offset != self._offset:
            raise two_passes(self, "this")
        size = self._stream.readinto(buffer)
        if offset < _REPLAYED:
            self._start += buffer[:size]
        self._offset += size
        return size


class _Replay(RawIOBase):
    """A pipe from its first byte."""

    def __init__(self, pipe: Pipe) -> None:
        self.pipe, self.offset = pipe, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        size = self.pipe.read_at(self.offset, buffer)
        self.offset += size
        return size


def two_passes(pipe: PathLike, purpose: str, otherwise: str = "") -> InputError:
    return InputError(
        f"{name_of(pipe)}: {purpose} needs two passes over the input, and a pipe allows one; "
        f"save it to a file first{otherwise and ', or '}{otherwise}"
    )


class Allowance:
    """How much of a file a reader may hold in memory, so that a small one cannot fill it."""

    def __init__(self, path: PathLike) -> None:
        size = math.inf if is_pipe(path) or not os.path.isfile(path) else os.path.getsize(path)
        self._path, self._most = path, max(_ALWAYS_HELD, _EXPANSION * size)
        self.left = self._most

    def spend(self, size: int, for_good: bool = False) -> None:
        self.left, self._most = self.left - size, self._most - size * for_good
        if self.left < 0:
            raise InputError(
                f"{self._path}: it expands to over {_EXPANSION} times its size in memory; "
                "if that is right, decompress it first"
            )

    def renew(self) -> None:
        """What was held has been let go."""
        self.left = self._most


def _compression(head: bytes) -> str | None:
    return next((name for name, magic in _MAGIC.items() if magic.match(head)), None)


def compression_of(path: PathLike) -> str | None:
    if isinstance(path, Pipe):
        return path.compression
    require_file(path)
    with open(path, "rb") as file:
        return _compression(file.read(_MAGIC_BYTES))


def _plain(pipe: BufferedReader, name: str) -> tuple[BufferedReader, str | None]:
    """A pipe's decompressed bytes, and their compression. `read1` returns what is at hand."""
    head = pipe.read(1)
    if head and head in _MAGIC_STARTS:  # other data may come slowly, so wait for no more
        head += pipe.read(_MAGIC_BYTES - 1)
    stream: RawIOBase = Rejoined(head, pipe)
    if compression := _compression(head):
        members = BufferedReader(_Members(stream, compression))
        stream = _Decompressed(members.read1, compression, name)
    return BufferedReader(stream), compression


@contextmanager
def _open_pipe(path: PathLike) -> Iterator[Any]:
    if os.fspath(path) != DASH:
        with open(path, "rb") as file:
            yield file
    elif hasattr(sys.stdin, "buffer"):
        yield sys.stdin.buffer
    else:
        raise InputError(f"{name_of(path)}: it is closed")


@contextmanager
def open_bytes(path: PathLike) -> Iterator[BufferedReader]:
    """The decompressed bytes. A read returns less than was asked for only at the end."""
    if isinstance(path, Pipe):
        yield BufferedReader(_Replay(path))
        return
    compression = compression_of(path)
    with open(path, "rb") as file:
        if compression is None:
            yield file
            return
        # ISA-L's own reader is the fastest, but waits to fill its buffer, as a pipe's must not.
        gzipped = compression == "gzip"
        plain = igzip.open(file) if gzipped else BufferedReader(_Members(file, compression))
        stream = _Decompressed(plain.read, compression, str(path))
        pool = ThreadPoolExecutor(1)
        try:
            yield BufferedReader(_Ahead(stream, pool))
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def open_once(path: PathLike) -> Iterator[BufferedReader]:
    """The same of a file, a pipe or a dash. A pipe's `read1` waits for no more than has come."""
    if isinstance(path, Pipe) or not is_pipe(path):
        with open_bytes(path) as stream:
            yield stream
        return
    with _open_pipe(path) as pipe:
        stream, _ = _plain(pipe, name_of(path))
        yield stream


@contextmanager
def compressing(file: BinaryIO, suffix: str) -> Iterator[BinaryIO]:
    """What is written goes into the file, compressed as a suffix in COMPRESSORS says, or plain."""
    if suffix not in COMPRESSORS:
        yield file
        return
    with COMPRESSORS[suffix](file) as stream:
        yield stream
