"""Run independent tasks on local threads, on processes or on a Dask cluster. Results never depend on which."""

import logging
import os
import pickle
import secrets
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from queue import Empty, SimpleQueue
from tempfile import TemporaryDirectory
from typing import Any, Generic, Self, TypeAlias, TypeVar

import numpy as np
import psutil

from miknock_core.base.errors import InputError, MiknockError
from miknock_core.base.loading import collect_seldom
from miknock_core.base.machine import affordable, core_count, keep_freed_memory, one_blas_thread

Item = TypeVar("Item")
Value = TypeVar("Value")
UnderWay: TypeAlias = Callable[[float], None]  # is told the sum of the unfinished tasks' shares done

POLL_SECONDS = 0.2


# How a task tells how far it is, and learns that nobody waits for it any more.


class Abandoned(BaseException):
    """Ends a task whose job has ended. Like KeyboardInterrupt, it passes the handlers of errors."""


@dataclass
class Meter:
    """One task's share done. It never goes back."""

    moved: Callable[[float], None] = lambda share: None
    share: float = 0.0
    span: tuple[float, float] = (0.0, 1.0)  # the start and width of the step in hand
    abandoned: bool = False

    def move(self, share: float) -> None:
        if self.abandoned:
            raise Abandoned
        if share > self.share:
            self.share = share
            self.moved(share)


_METER: ContextVar[Meter | None] = ContextVar("meter", default=None)


def present_meter() -> Meter:
    """Outside a task, one that nobody reads."""
    return _METER.get() or Meter()


@contextmanager
def metered(meter: Meter) -> Iterator[None]:
    token = _METER.set(meter)
    try:
        yield
    finally:
        _METER.reset(token)


def paced(steps: Collection[Item]) -> Iterator[Item]:
    """Wrap a task's long loop: each step moves the progress, and can end the task. Such loops may nest."""
    meter = present_meter()
    start, width = whole = meter.span
    try:
        for done, step in enumerate(steps):
            meter.span = (start + width * done / len(steps), width / len(steps))
            meter.move(meter.span[0])
            yield step
    finally:
        meter.span = whole


# The pool of workers.


class Pool:
    """Workers that all see `shared`. Local workers are threads, since the kernels release the interpreter lock.

    `task_bytes` is the memory that one task needs. Leaving the pool ends its tasks at their next `paced` step.
    With `processes`, each of several threads has a process for `apart`: slower to start, better for long Python work.
    """

    def __init__(
        self,
        shared: Any,
        workers: int | None = None,
        scheduler: str | None = None,
        task_bytes: int = 0,
        processes: bool = False,
    ) -> None:
        if workers is not None and workers < 1:
            raise InputError(f"The number of workers cannot be {workers}: give 1 or more.")
        self.shared, self._workers, self._scheduler = shared, workers, scheduler
        self._wants_processes = processes and not scheduler
        asked, task_bytes = workers or core_count(), task_bytes + self._wants_processes * PROCESS_BYTES
        self.slots = asked if scheduler else affordable(asked, task_bytes)  # the tasks that run at once
        self.short_of_memory = self.slots < asked
        self._cleanup = ExitStack()
        self._cluster: Cluster | None = None
        self._processes: Processes | None = None
        self._meters: list[Meter] = []

    def __enter__(self) -> Self:
        keep_freed_memory()
        with ExitStack() as cleanup:
            cleanup.enter_context(one_blas_thread())
            if self._scheduler:
                self._cluster = Cluster(self._scheduler)
                cleanup.callback(self._cluster.close)
                self._cluster.refuse_other_builds()
                self._cluster.share(self.shared)
                self.slots = min(max(self._cluster.slots(), 1), self._workers or sys.maxsize)
            elif self.slots > 1:
                if self._wants_processes:
                    self._processes = cleanup.enter_context(Processes(self.slots))
                self._threads = ThreadPoolExecutor(self.slots)
                cleanup.callback(self._threads.shutdown, wait=False, cancel_futures=True)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        for meter in self._meters:
            meter.abandoned = True
        self._cleanup.close()

    def map(
        self,
        function: Callable[[Any, Item], Value],
        items: Iterable[Item],
        under_way: UnderWay = lambda _: None,
        in_turn: bool = False,
    ) -> Iterator[tuple[Item, Value]]:
        """Yield (item, function(shared, item)) in order of completion. `under_way` is called on the caller's thread.

        `in_turn` is for tasks that are mostly Python, whose threads would only wait for each other.
        """
        if self._cluster is None and (self.slots == 1 or in_turn):
            yield from ((item, self._do(function, item, Meter(under_way))) for item in items)
            return
        finished: SimpleQueue[Any] = SimpleQueue()
        pending = {}
        for item in items:
            self._meters.append(meter := Meter())
            if self._cluster:
                future = self._cluster.submit(function, item, meter)
            else:
                future = self._threads.submit(self._do, function, item, meter)
            pending[future] = item, meter
            future.add_done_callback(finished.put)
        while pending:
            future = None
            with suppress(Empty):
                future = finished.get(timeout=POLL_SECONDS)
            if future is not None:
                yield pending.pop(future)[0], self._cluster.value(future) if self._cluster else future.result()
                continue
            if self._cluster:
                self._cluster.check()
            under_way(sum(meter.share for _, meter in pending.values()))

    def apart(self, function: Callable[..., Value]) -> Callable[..., Value]:
        """For a task to call: `function` in the task's own process, if the pool has processes."""
        return function if self._processes is None else partial(self._processes.call, function)

    def _do(self, function: Callable[[Any, Item], Value], item: Item, meter: Meter) -> Value:
        with metered(meter):
            return function(self.shared, item)


class Once(Generic[Value]):
    """What a pool's tasks need alike from what they share. Threads make it once, and a remote task makes its own."""

    def __init__(self, make: Callable[[Any], Value]) -> None:
        self._make, self._lock, self._made = make, threading.Lock(), list[Value]()

    def __call__(self, shared: Any) -> Value:
        with self._lock:
            self._made = self._made or [self._make(shared)]
        return self._made[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Once, (self._make,)


def run_tasks(
    function: Callable[[Any, Item], Value],
    shared: Any,
    items: Iterable[Item],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    processes: bool = False,
    task_bytes: int = 0,
) -> Iterator[tuple[Item, Value]]:
    """One `Pool.map`. With `processes`, each task runs apart as a whole."""
    with Pool(shared, workers, scheduler, task_bytes, processes) as pool:
        yield from pool.map(pool.apart(function), items)


# Local processes, for long tasks with so much Python in them that threads would wait for each other.

PROCESS_BYTES = 250 << 20  # of Python and its libraries


class Processes:
    """For calls from as many threads as there are workers. Leaving the context ends those under way."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._free: SimpleQueue[int] = SimpleQueue()  # places in the file through which the calls tell their progress
        for place in range(workers):
            self._free.put(place)

    def __enter__(self) -> Self:
        from joblib.externals.loky import ProcessPoolExecutor  # unlike Python's own, it does not rerun a user's script

        with ExitStack() as cleanup:
            self._shares = Path(cleanup.enter_context(TemporaryDirectory(ignore_cleanup_errors=True)), "shares")
            np.zeros(self._workers).tofile(self._shares)
            self._executor = ProcessPoolExecutor(
                self._workers, initializer=_start, initargs=(os.getpid(),), env={"OPENBLAS_NUM_THREADS": "1"}
            )
            cleanup.callback(self._executor.shutdown, kill_workers=True)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._cleanup.close()

    def call(self, function: Callable[..., Value], *arguments: Any) -> Value:
        """Its progress moves the calling task's."""
        meter, number = present_meter(), self._free.get()
        share = np.memmap(self._shares, float, "r+")[number : number + 1]
        share.fill(0)
        try:
            future = self._executor.submit(_metered_call, self._shares, number, function, arguments)
            while not wait([future], POLL_SECONDS).done:
                meter.move(float(share[0]))
            value: Value = future.result()
        except BrokenExecutor as error:
            raise MiknockError(
                "A worker process was ended from outside, most likely for lack of memory. "
                "Start the run again with fewer workers: it resumes."
            ) from error
        finally:
            self._free.put(number)
        return value


def end_with(parent: int) -> None:
    """Exit as soon as that process does, however it ends."""

    def watch() -> None:
        try:
            psutil.Process(parent).wait()
        finally:
            os._exit(0)

    threading.Thread(target=watch, daemon=True).start()


def _start(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C, and ends this process
    collect_seldom()
    keep_freed_memory()
    end_with(parent)


def _metered_call(shares: Path, number: int, function: Callable[..., Value], arguments: tuple[Any, ...]) -> Value:
    share = np.memmap(shares, float, "r+")[number : number + 1]
    with one_blas_thread(), metered(Meter(share.fill)):
        return function(*arguments)


# A Dask cluster, which is watched so that its death ends the job.

CONNECT_SECONDS, WORKER_WAIT_SECONDS = 5, 60
ANSWER_SECONDS = 30  # a scheduler that is silent for longer counts as dead
RESTART_SECONDS = 15  # for a worker's nanny to bring it back
LOOK_SECONDS = 1
BUILD = "miknock_core.base.build:BUILD"  # by name, so that a worker needs no code of ours to be asked for it


class Cluster:
    def __init__(self, address: str) -> None:
        self._address, self._client = address, _connect(address)
        self._topic = f"miknock-{secrets.token_hex(8)}"
        self._meters: list[Meter] = []
        self._looked = self._worker_seen = time.monotonic()

    def close(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=LOOK_SECONDS)

    def slots(self) -> int:
        """The tasks that can run at once."""
        with self._failures():
            return sum(self._client.nthreads(callback_timeout=ANSWER_SECONDS).values())

    def refuse_other_builds(self) -> None:
        ours = resolve_name(BUILD)
        with self._failures():
            answers = self._client.run(resolve_name, BUILD, on_error="return", callback_timeout=ANSWER_SECONDS)
        for worker, theirs in answers.items():
            if theirs != ours and not isinstance(theirs, OSError):  # that one has just gone
                raise _another_build(worker, theirs if isinstance(theirs, str) else "an older miknock, or none", ours)

    def share(self, shared: Any) -> None:
        with warnings.catch_warnings(), self._failures():
            warnings.filterwarnings("ignore", "Sending large graph")
            # As a task, the data reaches the scheduler once and outlives any worker; scattered data would not.
            self._shared = self._client.submit(pickle.loads, pickle.dumps(shared), pure=False)
            self._client.subscribe_topic(self._topic, self._hear)

    def submit(self, function: Callable[[Any, Any], Any], item: Any, meter: Meter) -> Any:
        # Sent as bytes, because Dask would read tuples in an argument as tasks or keys of its own.
        task = pickle.dumps((function, item, self._topic, len(self._meters)))
        self._meters.append(meter)
        with self._failures():
            return self._client.submit(_on_worker, self._shared, task, resolve_name(BUILD), pure=False)

    def value(self, future: Any) -> Any:
        try:
            with self._failures():
                return future.result()
        except MiknockError:
            raise
        except Exception:
            self.refuse_other_builds()  # an older worker that joined later fails in ways of its own
            raise

    def check(self) -> None:
        """Dask itself would wait for a new worker for ever."""
        if time.monotonic() - self._looked < LOOK_SECONDS:
            return
        working, self._looked = self.slots(), time.monotonic()
        if working:
            self._worker_seen = self._looked
        elif self._looked - self._worker_seen > RESTART_SECONDS:
            raise self._lost("its last worker has gone", f"Start one (dask worker {self._address})")

    def _hear(self, event: tuple[float, dict[str, Any]]) -> None:
        self._meters[event[1]["task"]].share = event[1]["share"]

    @contextmanager
    def _failures(self) -> Iterator[None]:
        import distributed

        try:
            yield
        except distributed.KilledWorker as error:
            raise self._lost("every worker that took one of its tasks died", "Give the workers more memory") from error
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, distributed.CancelledError | OSError):
                raise  # the task's own
            raise self._lost("its scheduler no longer answers", "Start the scheduler and its workers") from error

    def _lost(self, cause: str, remedy: str) -> MiknockError:
        return MiknockError(
            f"The Dask cluster at {self._address} lost the job: {cause}. {remedy}, "
            "then start the run again: it resumes."
        )


def _another_build(worker: str, theirs: str, ours: str) -> InputError:
    return InputError(
        f"The Dask worker at {worker} has {theirs}. This machine has {ours}, so their numbers could differ. "
        "Install the same on every worker and restart it, then start the run again."
    )


def _on_worker(shared: Any, task: bytes, build: str) -> Any:
    from distributed import get_worker

    if (own := resolve_name(BUILD)) != build:  # a worker can join at any time
        raise _another_build(get_worker().address, own, build)
    function, item, topic, number = pickle.loads(task)
    told = time.monotonic()

    def tell(share: float) -> None:
        nonlocal told
        if time.monotonic() - told > LOOK_SECONDS:
            told = time.monotonic()
            get_worker().log_event(topic, {"task": number, "share": share})

    with one_blas_thread(), metered(Meter(tell)):
        return function(shared, item)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('A scheduler needs Dask. Install it, in the checkout, with: pip install ".[dask]"') from None
    # Each would log a traceback for a failure that gets a message of ours.
    for name in ("distributed", "distributed.client", "tornado.application"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address (such as tcp://HOST:8786) and that "
            "'dask scheduler' runs there, or leave out the scheduler to use this machine's cores."
        ) from None
    try:
        client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
    except TimeoutError:
        client.close()
        raise InputError(f"The scheduler at {address} has no workers. Start one: dask worker {address}") from None
    return client
