"""The process behind a job of the app; `jobs.launch` starts it. It loads no numerical library while it queues."""

import os
import sys
import threading
import time
import traceback
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import cast

from miknock_core.base.errors import OUT_OF_MEMORY, MiknockError, ran_out_of_memory
from miknock_core.base.files import damage_errors, disk_errors
from miknock_core.base.loading import collect_seldom, loading_libraries
from miknock_core.base.ulimit import heed_ulimits
from miknock_core.runs import RECORD
from miknock_core.runs.locks import LOCK, guard, try_lock
from miknock_core.runs.progress import Forecast
from miknock_core.runs.service.jobs import LOG, Job, Status, Ticket, queue_length, write_last_status, write_status

POLL_SECONDS = 0.25


class Reporter:
    """Keeps the job's file up to date."""

    def __init__(self, folder: Path, job: Job) -> None:
        self._folder, self._job = folder, job
        self._forecast = Forecast()
        self._lock = threading.Lock()
        self._due = 0.0
        self.status = Status("queued")

    def show(self, status: Status) -> None:
        status = replace(status, pid=os.getpid())
        if status != self.status:
            write_status(self._folder, self._job, status)
            self.status = status

    def progress(self, stage: str, done: int, total: int) -> None:
        with self._lock:
            left = self._forecast.seconds_left(done, total, stage)
            if time.monotonic() >= self._due or stage != self.status.stage:
                self._due = time.monotonic() + POLL_SECONDS
                self.show(Status("running", stage, min(done / max(total, 1), 1.0), left))


def main(folder: Path, job: Job, slots: int, replications: int, scheduler: str | None) -> None:
    lock = try_lock(folder / LOCK)  # The launcher holds the guard for us.
    if lock is None:
        sys.exit("Another process is working on this run.")
    reporter = Reporter(folder, job)
    try:
        with disk_errors("the run's folder"):
            heed_ulimits()
            runs_folder = next(place for place in folder.parents if not (place / RECORD).exists())
            ticket = Ticket(runs_folder)
            reporter.show(_place(ticket, slots))
            _release_launcher()
            while reporter.status.state == "queued":
                time.sleep(POLL_SECONDS)
                reporter.show(_place(ticket, slots))
            _share_memory(runs_folder, slots)
            _work(folder, job, replications, scheduler, reporter)
            if job == "run" and _wants_validation(folder):
                # It is under way before the run shows as finished, so that no page offers to start it.
                ended, job, reporter = reporter, "validation", Reporter(folder, "validation")
                reporter.show(Status("running", "Validating"))
                ended.show(Status("finished", fraction=1.0))
                _work(folder, job, replications, scheduler, reporter)
            ticket.release()
        ending = Status("finished", fraction=1.0)
    except Exception as error:
        with suppress(OSError):
            traceback.print_exc()
        ending = replace(reporter.status, state="failed", seconds_left=None, message=_explain(error, folder))
    _release_launcher()
    with guard(folder):
        write_last_status(folder, job, ending)
        lock.release()


def _wants_validation(folder: Path) -> bool:
    from miknock_core.runs.record import read_record

    settings = read_record(folder).settings
    return settings.for_prediction and not settings.by


def _place(ticket: Ticket, slots: int) -> Status:
    position = ticket.jobs_ahead() - slots + 1
    if position < 1:
        return Status("running", "Starting")
    return Status("queued", "Waiting", message=f"Waiting for another job to finish: number {position} in the queue.")


def _share_memory(runs_folder: Path, slots: int) -> None:
    with loading_libraries():
        from miknock_core.base.machine import jobs_at_work

    jobs_at_work.set(lambda: min(queue_length(runs_folder), slots))


def _release_launcher() -> None:
    with suppress(OSError):
        os.write(1, b"\n")
    os.dup2(2, 1)


def _work(folder: Path, job: Job, replications: int, scheduler: str | None, reporter: Reporter) -> None:
    with loading_libraries():
        from miknock_core.runs.folder import open_table
        from miknock_core.runs.record import TABLE, read_record
        from miknock_core.runs.starting import Order, calibrate_in_folder, plan, sensitivity_in_folder
        from miknock_core.runs.validating import ValidationOrder, validate_in_folder

    if job == "calibration":
        calibrate_in_folder(folder, replications, workers=None, scheduler=scheduler, progress=reporter.progress)
        return
    if job == "sensitivity":
        sensitivity_in_folder(folder, Order.read(folder), workers=None, scheduler=scheduler, progress=reporter.progress)
        return
    if job == "validation":
        order = ValidationOrder.read(folder)
        validate_in_folder(folder, order, workers=None, scheduler=scheduler, progress=reporter.progress)
        return
    with damage_errors(folder / TABLE):
        table = open_table(folder / TABLE)
    planned = plan(table, read_record(folder).settings)
    planned.complete(folder, workers=None, scheduler=scheduler, progress=reporter.progress)


def _explain(error: Exception, folder: Path) -> str:
    """Visitors read this, so it holds no path of the server."""
    if ran_out_of_memory(error):
        return OUT_OF_MEMORY
    if isinstance(error, MiknockError):
        return str(error).replace(str(folder), "the run's folder")
    return f"The job failed unexpectedly ({type(error).__name__}). {LOG} in the run's folder has the details."


if __name__ == "__main__":
    collect_seldom()
    main(Path(sys.argv[1]), cast(Job, sys.argv[2]), int(sys.argv[3]), int(sys.argv[4]), sys.argv[5] or None)
