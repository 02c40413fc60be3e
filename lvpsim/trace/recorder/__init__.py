"""Recording an unmodified x86-64 Linux program under a Valgrind tool."""

import contextlib
import os
import shutil
import signal
import struct
import subprocess
import tempfile
import threading
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import IO, Any

from lvpsim import __version__
from lvpsim.errors import InputError, check_number
from lvpsim.files import PathLike, check_output, replacing, sha256
from lvpsim.progress import Progress
from lvpsim.trace import lvt
from lvpsim.trace.recorder import build
from lvpsim.trace.recorder.frames import COLUMNS, Decoder, Tag
from lvpsim.trace.schema import Chunk

# It rises when a program would be recorded differently. The first wrote no number.
RECORDER_VERSION = 2
# One more variable moves the stack, and so changes addresses and values all through a trace.
PINNED = {
    "PATH": "/usr/local/bin:/usr/bin:/bin",
    "HOME": "/nonexistent",
    "LC_ALL": "C",
    "TZ": "UTC",
    "PYTHONHASHSEED": "0",
    "PERL_HASH_SEED": "0",
    "PERL_PERTURB_KEYS": "0",
}
_VALGRIND = (
    "-q --command-line-only=yes --vgdb=no --child-silent-after-fork=yes --sigill-diagnostics=yes"
)
_HEAD, _MAPPING = struct.Struct("<II"), struct.Struct("<QQQ")


class _Listener:
    """Reads the tool's frames."""

    def __init__(self, decoder: Decoder) -> None:
        self.decoder = decoder
        self.objects: dict[bytes, dict[str, Any]] = {}
        self.seen: Counter[Tag] = Counter()
        self.last: Tag | None = None

    def chunks(self, pipe: IO[bytes], progress: Progress) -> Iterator[Chunk]:
        decoder = self.decoder
        while not decoder.at_limit and len(head := pipe.read(_HEAD.size)) == _HEAD.size:
            number, size = _HEAD.unpack(head)
            if len(payload := pipe.read(size)) < size:
                break
            tag = self.last = Tag(number)
            self.seen[tag] += 1
            if tag == Tag.DATA:
                before = decoder.loads - decoder.to_skip
                yield from decoder.feed(payload)
                progress.advance(decoder.loads - decoder.to_skip - before)
            elif tag in (Tag.ACCESSES, Tag.VARIANTS):
                decoder.describe(tag, payload)
            elif tag == Tag.OBJECT and payload not in self.objects:
                start, end, offset = _MAPPING.unpack_from(payload)
                self.objects[payload] = _file(os.fsdecode(payload[_MAPPING.size :])) | {
                    "start": start,
                    "end": end,
                    "offset": offset,
                }


def _file(path: str) -> dict[str, Any]:
    try:
        return {"path": path, "sha256": sha256(path)}
    except OSError:  # such as a library that the program made and removed
        return {"path": path, "sha256": None}


def _program(name: str, folder: PathLike | None) -> str:
    path = shutil.which(os.path.join(folder or "", name) if os.sep in name else name)
    if path is None:
        raise InputError(f"{name}: no such program, or it is not executable")
    with open(path, "rb") as file:
        head = file.read(20)
    if head.startswith(b"\x7fELF") and (head[4], head[18:20]) != (2, b"\x3e\0"):
        raise InputError(f"{name}: not an x86-64 program")
    return name if os.sep in name else os.path.abspath(path)


@contextlib.contextmanager
def _stopping_on_signals(process: subprocess.Popen, caught: list[int]) -> Iterator[None]:
    """An interrupt ends the program, and so the recording, which is then saved."""

    def stop(number: int, _: Any) -> None:
        caught.append(number)
        process.kill()

    numbers = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    watched = [n for n in numbers if signal.getsignal(n) != signal.SIG_IGN]  # as under nohup
    in_main = threading.current_thread() is threading.main_thread()
    old = {number: signal.signal(number, stop) for number in watched if in_main}
    try:
        yield
    finally:
        for number, handler in old.items():
            signal.signal(number, handler)
        process.kill()
        process.wait()


@contextlib.contextmanager
def _launch(command: list[str], **options: Any) -> Iterator[tuple[subprocess.Popen, IO[bytes]]]:
    import fcntl

    ours, theirs = os.pipe()
    with contextlib.suppress(OSError):
        fcntl.fcntl(ours, fcntl.F_SETPIPE_SZ, 1 << 20)
    with open(ours, "rb") as pipe:
        try:
            os.set_inheritable(theirs, True)
            arguments = [command[0], f"--out-fd={theirs}", *command[1:]]
            # Descriptors that we inherited, such as a shell's <(...), go on to the program.
            process = subprocess.Popen(arguments, close_fds=False, **options)
        finally:
            os.close(theirs)
        yield process, pipe


def _write(writer: lvt.Writer, chunks: Iterator[Chunk]) -> None:
    """Compress each chunk while the next is decoded."""
    with ThreadPoolExecutor(1) as pool:
        pending: Future = pool.submit(int)
        for chunk in chunks:
            pending.result()
            pending = pool.submit(writer.write, chunk)
        pending.result()


def _ending(listener: _Listener, status: int, caught: list[int]) -> tuple[int, str | None]:
    """The exit status as a shell gives it, and why the trace is cut short, if it is."""
    if listener.decoder.at_limit:
        return 0, None
    if caught:
        return 128 + caught[0], f"the recording was interrupted ({signal.strsignal(caught[0])})"
    code = 128 - status if status < 0 else status
    if listener.last == Tag.EXEC:
        return code, "the program called exec; to record the new program, name it directly"
    if status < 0:
        return code, f"the program was killed ({signal.strsignal(-status)})"
    return code, None if listener.last == Tag.END else "Valgrind stopped"


def _why_empty(listener: _Listener, start_at: str | None, thread: int, skip: int) -> str:
    if not listener.seen[Tag.THREAD]:
        return "Valgrind could not start it"
    if listener.seen[Tag.THREAD] < thread:
        return f"it never started a thread {thread}"
    if listener.decoder.waiting:
        return (
            f"thread {thread} never entered a function named {start_at!r} (are symbols stripped?)"
        )
    return f"it ran {skip - listener.decoder.to_skip:,} loads, and {skip:,} were to be skipped"


def record(
    command: Sequence[PathLike],
    output: PathLike,
    *,
    skip: int = 0,
    limit: int | None = None,
    start_at: str | None = None,
    thread: int = 1,
    env: Mapping[str, str] | None = None,
    inherit_env: bool = False,
    cwd: PathLike | None = None,
    stdin: Any = None,
    stdout: Any = None,
    progress: bool = False,
) -> dict[str, Any]:
    """Record one thread of a program into an .lvt file, and return its counts and provenance.

    Recording starts `skip` loads after the first call of `start_at`, or after the program's
    start, and ends the program after `limit` loads. `env` adds to the pinned environment.
    `cwd`, `stdin` and `stdout` are as in `subprocess`.
    """
    check_number("skip", skip, 0)
    check_number("limit", 1 if limit is None else limit, 1)
    check_number("thread", thread, 1)
    if isinstance(command, str) or not command:
        raise InputError("give the program and its arguments as a list, such as: gzip -c file")
    words = [os.fspath(word) for word in command]
    program = _program(words[0], cwd)
    check_output(output, os.path.join(cwd or "", program))
    launcher, tools = build.prepare()
    chosen = ({} if inherit_env else PINNED) | dict(env or {})
    environment = (dict(os.environ) if inherit_env else {}) | chosen | {"VALGRIND_LIB": str(tools)}
    listener, caught = _Listener(Decoder(start_at is not None, skip, limit)), list[int]()
    decoder, executable = (
        listener.decoder,
        _file(os.path.realpath(os.path.join(cwd or "", program))),
    )
    with tempfile.TemporaryDirectory() as scratch, replacing(output) as file:
        log = Path(scratch, "log")
        options = [f"--tool={build.TOOL}", *_VALGRIND.split(), f"--thread={thread}"]
        options += ["--log-file=" + str(log).replace("%", "%%")]
        options += [f"--start-at={start_at}"] * (start_at is not None)
        streams = {"cwd": cwd, "stdin": stdin, "stdout": stdout, "env": environment}
        writer = lvt.Writer(file, COLUMNS)
        with (
            _launch([launcher, *options, "--", program, *words[1:]], **streams) as (process, pipe),
            _stopping_on_signals(process, caught),
            Progress(progress, shared=True) as bar,
        ):
            bar.start("Recording", limit and skip + limit)
            _write(writer, listener.chunks(pipe, bar))
            if decoder.at_limit:
                process.kill()
            writer.write(decoder.take())
            status, cut_short = _ending(listener, process.wait(), caught)
        said = log.read_text(errors="replace") if log.exists() else ""
        if cut_short and "unhandled instruction" in said:
            cut_short = "Valgrind met an instruction that it does not know, such as AVX-512"
        elif cut_short == "Valgrind stopped":
            cut_short += f": {said.strip()[:500]}"
        if not decoder.loads:
            why = _why_empty(listener, start_at, thread, skip) + f"; {cut_short}" * bool(cut_short)
            raise InputError(f"{words[0]}: nothing was recorded: {why}")
        provenance = {
            "command": words,
            "executable": executable,
            "environment": chosen,
            "inherit_env": inherit_env,
            "start_at": start_at,
            "skip": skip,
            "limit": limit,
            "thread": thread,
            "threads": listener.seen[Tag.THREAD],
            "forks": listener.seen[Tag.FORK],
            "exit_status": status,
            "cut_short": cut_short,
            "architecture": "x86-64",
            "lvpsim": __version__,
            "recorder_version": RECORDER_VERSION,
            "objects": list(listener.objects.values()),
        }
        writer.finish(provenance)
    for happened, message in (
        (cut_short, f"the trace is cut short: {cut_short}"),
        (
            provenance["threads"] != 1,
            f"only thread {thread} of {provenance['threads']} is recorded",
        ),
        (provenance["forks"], f"{provenance['forks']} child processes are not recorded"),
    ):
        if happened:
            warnings.warn(f"{output}: {message}", stacklevel=2)
    return writer.counts._asdict() | provenance
