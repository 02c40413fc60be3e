"""The command line: argument parsing and printing."""

import atexit
import gc
import io
import os
import signal
import sys
import warnings
from typing import NoReturn

from lvpsim.cli.commands import app
from lvpsim.errors import InputError


def _fail(message: object) -> NoReturn:
    print(f"lvpsim: {message}", file=sys.stderr)
    sys.exit(2)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name may not fit the locale
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.formatwarning = lambda message, *_, **__: f"lvpsim: warning: {message}\n"
    # As an exception, so that temporary files are removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # We multiply no matrices, and starting BLAS threads takes longer than a small run.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # or a fifth of the start goes to looking for cycles
    atexit.register(gc.freeze)  # or the exit looks through all of numba for them
    try:
        app(prog_name="lvpsim")
    except InputError as error:
        _fail(error)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else error)
