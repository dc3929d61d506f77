"""What a door starts: an analysis, whole or by subgroup, and then its calibration or its sensitivity analysis."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import pandas as pd

from miknock_core import __version__
from miknock_core.analysis import pipeline
from miknock_core.analysis.comparison import Subgroups
from miknock_core.analysis.result import Result
from miknock_core.analysis.sensitivity.findings import Request, Sensitivity, directions
from miknock_core.base.errors import InputError
from miknock_core.base.notices import Notice
from miknock_core.base.stages import Progress
from miknock_core.data.table import Table
from miknock_core.design.dataset import Dataset
from miknock_core.prepare.review import review
from miknock_core.runs.execute import complete, remove_partial_files
from miknock_core.runs.folder import (
    open_run,
    read_calibration,
    read_replications,
    refresh_report,
    save_calibration,
    save_sensitivity,
    single_run,
)
from miknock_core.runs.migrations import revised
from miknock_core.runs.record import (
    CALIBRATION_CHECKPOINTS,
    SENSITIVITY_CHECKPOINTS,
    JobOrder,
    RunRecord,
    new_record,
    run_format,
)
from miknock_core.runs.storage import FolderCheckpoints
from miknock_core.runs.subgroups import analyse_subgroups, complete_subgroups, subgroups_record
from miknock_core.settings.settings import Settings


@dataclass(frozen=True)
class Plan:
    """Both callables take the keywords `workers`, `scheduler` and `progress`."""

    record: RunRecord
    dataset: Dataset  # by subgroup, the largest one's
    notices: tuple[Notice, ...]
    analyse: Callable[..., Result | Subgroups]  # in memory
    complete: Callable[..., Result | Subgroups]  # in the folder that it is given, whose lock the caller holds


def plan(table: Table, settings: Settings) -> Plan:
    """Applies the sure remedies. Refuses now what the job could not finish, and asks all open questions at once."""
    reviewed = review(table, settings, pipeline.check)
    dataset, settings = reviewed.ready(settings), reviewed.settings
    if parts := reviewed.subgroups:
        ways = partial(analyse_subgroups, parts, dataset, None), partial(complete_subgroups, parts, dataset)
        return Plan(subgroups_record(parts), dataset, parts.notices, *ways)
    record, analyse = new_record(dataset, settings), partial(pipeline.analyse, dataset, settings)
    return Plan(record, dataset, dataset.notices, analyse, partial(complete, dataset, record))


# The later jobs work on a finished run.

MOST_REPLICATIONS = 10_000


def check_calibration(folder: Path, replications: int) -> None:
    record = single_run(folder)
    if record.settings.task != "run":
        raise InputError(
            "This is a fit without selection, so there is nothing to calibrate. Rehearse a run that selects."
        )
    if revisions := revised(run_format(folder), record.settings):
        raise InputError(
            f"The older method of miknock {revisions[0].release} made this selection, and a rehearsal would "
            "repeat today's. Run the analysis again from its settings, and rehearse that run."
        )
    if not 2 <= replications <= MOST_REPLICATIONS:
        raise InputError(f"A rehearsal takes 2 to {MOST_REPLICATIONS:,} replications, not {replications:,}.")


def calibrate_in_folder(
    folder: Path, replications: int, *, workers: int | None, scheduler: str | None, progress: Progress | None
) -> pd.DataFrame:
    """Make the calibration at least this long, and put it in the report. The caller holds the folder's lock."""
    from miknock_core.analysis.simulation.calibration import rehearse_all

    result = open_run(folder)
    remove_partial_files(folder)
    records = read_replications(folder)
    if not records and (earlier := read_calibration(folder)) is not None:
        replications = max(replications, int(earlier["replications"].max()))
    if replications > len(records):
        # These stay, so that asking for more replications later adds to them.
        checkpoints = FolderCheckpoints(folder / CALIBRATION_CHECKPOINTS / __version__)
        records = rehearse_all(
            result, replications, workers=workers, scheduler=scheduler, checkpoints=checkpoints, progress=progress
        )
    table = save_calibration(records, result.settings, folder)
    refresh_report(result, folder)
    return table


@dataclass(frozen=True)
class Order(JobOrder):
    FILE, JOB = "sensitivity-order.json", "sensitivity analysis"

    request: Request = field(default_factory=Request)
    target: dict[str, float | None] = field(default_factory=dict)  # as `Result.at` takes it; it decides the model

    def check(self, result: Result) -> None:
        directions(result.at(**self.target), self.request)


def sensitivity_in_folder(
    folder: Path, order: Order, *, workers: int | None, scheduler: str | None, progress: Progress | None
) -> Sensitivity:
    """It replaces any earlier one, and goes into the report. The caller holds the folder's lock."""
    from miknock_core.analysis.sensitivity.analysis import analyse

    result = open_run(folder)
    # These stay, so that asking for more variables or sizes later adds to them.
    checkpoints = FolderCheckpoints(folder / SENSITIVITY_CHECKPOINTS / __version__)
    found = analyse(
        result.at(**order.target),
        order.request,
        workers=workers,
        scheduler=scheduler,
        checkpoints=checkpoints,
        progress=progress,
    )
    save_sensitivity(found, folder)
    refresh_report(result, folder)
    return found
