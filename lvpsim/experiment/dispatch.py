"""Handing batches to this machine's cores or to a Dask cluster."""

import pickle
import queue
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from lvpsim.errors import InputError
from lvpsim.experiment.batch import Batch, JobResult, batches, perform
from lvpsim.experiment.inputs import Input, simulator
from lvpsim.experiment.plan import Planned
from lvpsim.processes import call_on_worker, cores, local
from lvpsim.progress import Progress

_CONNECT_SECONDS = 10
_QUEUED = 4096  # batches that a scheduler holds at once


class _Workers(NamedTuple):
    submit: Callable[[bytes], Future]
    number: int
    at_once: int


@contextmanager
def _local(jobs: int) -> Iterator[_Workers]:
    with local(jobs) as submit:
        yield _Workers(submit, jobs, jobs)


@contextmanager
def _cluster(address: str, jobs: int | None, progress: Progress) -> Iterator[_Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: pip install 'lvpsim[cluster]'") from None
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("the scheduler's address is empty")
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there: {error}") from None
    with client:
        threads = sum(client.nthreads().values())
        progress.note(f"{address}: {threads or 'waiting for'} worker threads")
        submit = partial(client.get_executor(pure=False).submit, call_on_worker, simulator())
        yield _Workers(submit, jobs or max(threads, 2), jobs or _QUEUED)


def _gather(workers: _Workers, waiting: deque[Batch]) -> Iterator[list[JobResult]]:
    running: dict[Future, Batch] = {}
    ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
    while waiting or running:
        while waiting and len(running) < workers.at_once:
            future = workers.submit(pickle.dumps(partial(perform, waiting[0])))
            running[future] = waiting.popleft()
            future.add_done_callback(ended.put)
        batch = running.pop(future := ended.get())
        try:
            outcomes = pickle.loads(future.result())
        except CancelledError:
            raise InputError("the scheduler went away; run again to finish what is left") from None
        except Exception as error:
            outcomes = [JobResult(batch.jobs[0].key, error=str(error) or type(error).__name__)]
            if len(batch.jobs) > 1:  # each goes again by itself, so only the guilty one fails
                waiting.extendleft(batch._replace(jobs=[job]) for job in batch.jobs)
                continue
        yield outcomes


def outcomes(
    missing: Mapping[str, Planned],
    inputs: Mapping[str, Input],
    jobs: int | None,
    scheduler: str | None,
    progress: Progress,
) -> Generator[list[JobResult], None, None]:
    """Each batch's, as it ends."""
    if scheduler is None:
        jobs = min(jobs or cores(), len(missing))
        may_crash = any(d.plugins for planned in missing.values() for d in planned.point.designs)
        if jobs < 2 and not may_crash:
            yield from map(perform, batches(missing, inputs, 1))
            return
    with _local(jobs or 1) if scheduler is None else _cluster(scheduler, jobs, progress) as workers:
        yield from _gather(workers, deque(batches(missing, inputs, workers.number)))
