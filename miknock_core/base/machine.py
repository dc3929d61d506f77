"""The cores and the memory that this process may use, and the threads of its BLAS."""

import ctypes
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import numpy as np
import psutil
import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the limit reaches it too)
from threadpoolctl import ThreadpoolController

from miknock_core.base import cgroups
from miknock_core.base.errors import MiknockError
from miknock_core.base.limits import size_text
from miknock_core.base.ulimit import ulimits

OVERESTIMATE = 2  # an estimate can be this much too high, and must not refuse a job that would fit
THREAD_BYTES = 100 << 20  # of addresses, for a stack and the buffers of two BLAS libraries: only `ulimit` counts them
COMPILER_BYTES = 200 << 20  # kept clear under `ulimit`, since the compiler ends the process if it finds no memory

# The jobs that work beside each other, this one included. One that has just begun shows in no count of memory yet.
jobs_at_work: ContextVar[Callable[[], int]] = ContextVar("jobs_at_work", default=lambda: 1)


def core_count() -> int:
    """The limits of containers, Slurm and systemd included."""
    from joblib import cpu_count

    return min([int(cpu_count()), *cgroups.core_limits()])


def spare_memory() -> tuple[int, int]:
    """The bytes that are free for this job now, and the most that it could add by crowding out other programs."""
    system, own = psutil.virtual_memory(), psutil.Process().memory_info()
    shared = [(system.total, system.total - system.available), *cgroups.memory_limits()]
    most = max(min([*(limit - own.rss for limit, _ in shared), *_under_ulimits()]), 0)
    free = max(min(limit - used for limit, used in shared), 0) // max(jobs_at_work.get()(), 1)
    return min(free, most), most


def _under_ulimits() -> list[int]:
    """The bytes that each of them leaves."""
    own = psutil.Process().memory_info()
    return [limit - (own.vms if flag == "-v" else own.data) for flag, limit in ulimits().items()]


def affordable(workers: int, task_bytes: int) -> int:
    """How many of these workers fit in the memory. Refuses if not even one could."""
    for left in _under_ulimits():
        workers = min(workers, max((left - COMPILER_BYTES) // (task_bytes + THREAD_BYTES), 1))
    if not task_bytes:
        return workers
    free, most = spare_memory()
    if task_bytes > OVERESTIMATE * most:
        raise MiknockError(
            f"This job needs about {size_text(task_bytes)} more memory even on one worker, and at most "
            f"{size_text(most)} can be had. Use fewer rows or variables, analyse it by subgroup, "
            "or move it to a larger machine."
        )
    return max(min(workers, free // task_bytes), 1)


@cache
def keep_freed_memory() -> None:
    """Once glibc has seen so large a block freed, it keeps twice as much for reuse. A run's working arrays then need
    no new pages from the system, which saves a tenth of its time. Elsewhere this does nothing.
    """
    np.empty(31 << 20, np.uint8)


# BLAS threads. Our matrices are small: more threads only slow them down, and change the order of summation.

_lock, _limit, _holders = threading.Lock(), ExitStack(), 0


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so the first thread to come sets it and the last to go lifts it."""
    global _holders
    with _lock:
        if not _holders:
            _limit.enter_context(_controller().limit(limits=1))
        _holders += 1
    try:
        with _accelerate_on_one_thread():
            yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limit.close()


# threadpoolctl cannot limit Apple's BLAS. From macOS 15 on, each thread can choose for itself.

FRAMEWORK = "/System/Library/Frameworks/Accelerate.framework/Accelerate"
SINGLE_THREADED = 1  # BLAS_THREADING in Accelerate's thread_api.h


@cache
def _accelerate() -> Any:
    library = ctypes.CDLL(FRAMEWORK) if sys.platform == "darwin" else None
    return library if hasattr(library, "BLASSetThreading") else None


@contextmanager
def _accelerate_on_one_thread() -> Iterator[None]:
    if (library := _accelerate()) is None:
        yield
        return
    before = library.BLASGetThreading()
    library.BLASSetThreading(SINGLE_THREADED)
    try:
        yield
    finally:
        library.BLASSetThreading(before)
