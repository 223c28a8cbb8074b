"""Runs trials here, on this host's cores or on a Dask cluster, and gives them back in order.

`multiprocessing` is no use to a library: its workers either run the caller's script again, or fork
a process that has threads. Ours are plain child processes, which end when their input closes.
"""

import json
import os
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import bdlt
from bdlt.simulation.trial import Job, Trial, run_trial
from protocol.errors import InputError, RunError

Trials = Generator[Trial, None, None]
"""Closing it stops the work."""

_AHEAD = 8
"""Jobs handed out for each worker, so that one slow trial does not idle the others."""

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60


def cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_locally(jobs: Iterable[Job], workers: int) -> Trials:
    if workers == 1:
        yield from map(run_trial, jobs)
        return
    idle: SimpleQueue[subprocess.Popen[str]] = SimpleQueue()

    def run(job: Job) -> Trial:
        worker = idle.get()
        try:
            return _ask(worker, job)
        finally:
            idle.put(worker)

    with ExitStack() as stack:
        threads = ThreadPoolExecutor(workers)
        stack.callback(threads.shutdown, cancel_futures=True)
        for _ in range(workers):
            worker = _start_worker()
            stack.callback(_end, worker)
            idle.put(worker)
        yield from _in_order(lambda job: threads.submit(run, job), jobs, workers * _AHEAD)


def run_on_cluster(jobs: Iterable[Job], address: str) -> Trials:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'bdlt[dask]'") from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(
            f"--scheduler {address}: {error}; write an address such as tcp://127.0.0.1:8786"
        ) from None
    except (OSError, RuntimeError) as error:
        raise RunError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
            ahead = max(256, sum(client.nthreads().values()) * _AHEAD)
            yield from _in_order(
                lambda job: client.submit(_run_remotely, bdlt.__version__, job, pure=False),
                jobs,
                ahead,
            )
        except (InputError, RunError):
            raise
        except Exception as error:  # Dask's own errors share no base class.
            raise RunError(
                f"the Dask cluster at {address} failed: {error}; it needs workers, and "
                f"bdlt {bdlt.__version__} installed on them and on the scheduler"
            ) from None


def _run_remotely(version: str, job: Job) -> Trial:
    if version != bdlt.__version__:
        raise RunError(f"a Dask worker has bdlt {bdlt.__version__}; install {version} there")
    return run_trial(job)


def _in_order(submit: Callable[[Job], Any], jobs: Iterable[Job], ahead: int) -> Iterator[Trial]:
    futures: deque[Any] = deque()
    for job in jobs:
        futures.append(submit(job))
        if len(futures) >= ahead:
            yield futures.popleft().result()
    while futures:
        yield futures.popleft().result()


def _start_worker() -> "subprocess.Popen[str]":
    # -P keeps the working directory off the path. The last resort finds a bdlt not installed.
    home = str(Path(bdlt.__file__).parent.parent)
    code = f"import sys; sys.path.append({home!r}); import bdlt.simulation.trial as t; t.serve()"
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            process_group=0,  # Ctrl-C is for us to handle.
        )
    except OSError as error:
        raise RunError(f"cannot start a worker: {error.strerror}; try fewer workers") from None


def _ask(worker: "subprocess.Popen[str]", job: Job) -> Trial:
    assert worker.stdin and worker.stdout
    try:
        print(json.dumps(job), file=worker.stdin, flush=True)
        answer: Trial = json.loads(worker.stdout.readline())
    except (OSError, ValueError):
        worker.kill()
        raise RunError(
            f"a worker ended with status {worker.wait()} in the trial with seed {job['seed']}; "
            "if memory ran out, try fewer workers"
        ) from None
    if "error" in answer:
        raise (InputError if answer["bad_input"] else RunError)(answer["error"])
    return answer


def _end(worker: "subprocess.Popen[str]") -> None:
    worker.kill()
    worker.wait()
    for pipe in (worker.stdin, worker.stdout):
        with suppress(OSError):
            assert pipe
            pipe.close()
