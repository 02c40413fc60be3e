"""Recording the bundled suite of workloads."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from lvpsim.errors import InputError, check_number, unknown
from lvpsim.files import PathLike, bundled, make_folder
from lvpsim.progress import Progress
from lvpsim.settings import Settings, checked, read_toml
from lvpsim.trace import lvt
from lvpsim.trace.reader import Trace, suite_folder
from lvpsim.trace.recorder import RECORDER_VERSION, build, record


class Workload(Settings):
    """traces/suite.toml says what the keys mean."""

    command: tuple[str, ...] = ()
    package: str = "gcc"
    locate: tuple[str, ...] = ()
    input: tuple[str, int] | None = None
    stdin: bool = False
    source: str | None = None
    skip: int = 0

    def program(self) -> str | None:
        if self.locate:
            return shutil.which(subprocess.check_output(self.locate, text=True).strip())
        return shutil.which(self.command[0] if self.command else "gcc")


class Manifest(Settings):
    version: Literal[1]
    loads: int
    seeds: dict[str, int]
    workloads: dict[str, Workload]


def manifest() -> Manifest:
    path = bundled("traces") / "suite.toml"
    return checked(Manifest, read_toml(path, 1), path)


@contextmanager
def staged(
    workload: Workload, seed: int, folder: Path
) -> Iterator[tuple[list[str], dict[str, Any]]]:
    """Put a run's files in `folder`; gives its command, and its folder and streams."""
    sources = bundled("traces") / "workloads"
    if workload.input:
        with open(folder / "input", "wb") as file:
            arguments = map(str, (bundled("traces") / "inputs.py", *workload.input, seed))
            subprocess.run([sys.executable, *arguments], stdout=file, check=True)
    if workload.source:
        shutil.copyfile(sources / workload.source, folder / workload.source)
    command = [str(workload.program()), *workload.command[1:]]
    if not workload.command:
        flags = "-O2", "-g", f"-I{sources}", "-o", "workload"
        subprocess.run([*command, *flags, str(workload.source)], cwd=folder, check=True)
        command = ["./workload", str(seed)]
    with open(folder / "input" if workload.stdin else os.devnull, "rb") as stdin:
        yield command, {"cwd": folder, "stdin": stdin, "stdout": subprocess.DEVNULL}


def _record(
    workload: Workload, seed: int, loads: int, folder: Path, path: Path, progress: bool
) -> None:
    with staged(workload, seed, folder) as (command, options):
        options |= {"skip": workload.skip, "start_at": None if workload.command else "kernel"}
        found = record(command, path, limit=loads, progress=progress, **options)
    if found["loads"] < loads:
        path.unlink()
        why = found["cut_short"] or f"the program ended with status {found['exit_status']}"
        raise InputError(f"{path}: only {found['loads']:,} of {loads:,} loads were recorded: {why}")


def _is_current(path: Path, loads: int) -> bool:
    """Whether a trace is there, whole, of this length and from this version of the recorder."""
    try:
        counts, provenance = lvt.summary(Trace(path, "lvt").path)
    except InputError:
        return False
    return counts.loads == loads and provenance.get("recorder_version") == RECORDER_VERSION


def record_suite(
    names: Sequence[str] = (),
    output: PathLike | None = None,
    *,
    loads: int | None = None,
    progress: bool = False,
) -> list[Path]:
    """Record the named workloads, or all, skipping current traces; returns their paths."""
    suite = manifest()
    loads = suite.loads if loads is None else loads
    check_number("loads", loads, 1)
    for name in names:
        if name not in suite.workloads:
            raise InputError(unknown("workload", name, suite.workloads))
    folder = Path(output) if output is not None else suite_folder()
    runs = {
        folder / f"{name}.{split}.lvt": (suite.workloads[name], seed)
        for name in names or suite.workloads
        for split, seed in suite.seeds.items()
    }
    missing = {path: run for path, run in runs.items() if not _is_current(path, loads)}
    if missing:
        build.prepare()
    if absent := sorted({w.package for w, _ in missing.values() if not w.program()}):
        raise InputError(f"the suite needs more programs: sudo apt install {' '.join(absent)}")
    for i, (path, (workload, seed)) in enumerate(missing.items(), 1):
        Progress(progress).note(f"Recording {path.name} ({i} of {len(missing)})")
        make_folder(folder)
        with tempfile.TemporaryDirectory() as scratch:
            # A compiled workload stays beside its trace, since symbols are read from it.
            home = Path(scratch) if workload.command else folder.absolute() / "programs" / path.stem
            make_folder(home)
            _record(workload, seed, loads, home, path, progress)
    return list(runs)
