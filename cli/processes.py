"""Works through a folder's recordings with a process for each core."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import TypeVar

PROCESS_DIED = "the process died on it, perhaps for lack of memory"

_Key = TypeVar("_Key")
_Result = TypeVar("_Result")


def _core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _end_with_parent() -> None:
    """Wait for the command's own process to end, and then end this one. It would otherwise wait for jobs for ever."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _start_process() -> None:
    """Let a signal end the process at once. Python's handlers would only fail the job in hand."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def on_every_core(jobs: Mapping[_Key, Callable[[], _Result]]) -> Iterator[tuple[_Key, _Result | None]]:
    """Yield each job's key and result, in order. The result is None if the job killed its process.

    A process that dies, as when it runs out of memory, takes the whole pool with it. The first unfinished job is then
    tried alone, which shows whether it was the cause, and a new pool takes the rest.
    """
    waiting = dict(jobs)
    is_suspect = False
    while waiting:
        batch = list(waiting)[:1] if is_suspect else list(waiting)
        pool = ProcessPoolExecutor(min(_core_count(), len(batch)), initializer=_start_process)
        try:
            futures = {key: pool.submit(waiting[key]) for key in batch}
            for key in batch:
                result = futures.pop(key).result()
                del waiting[key]
                yield key, result
            is_suspect = False
        except BrokenProcessPool:
            if is_suspect:
                del waiting[batch[0]]
                yield batch[0], None
            is_suspect = not is_suspect
        finally:
            pool.shutdown(cancel_futures=True)
