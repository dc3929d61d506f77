"""The validation of a finished run, as a job in its folder."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from miknock_core import __version__
from miknock_core.analysis.predicting import validation
from miknock_core.analysis.predicting.validation import Validation
from miknock_core.base.errors import InputError
from miknock_core.base.stages import Progress
from miknock_core.runs import DEFAULT_FOLDS
from miknock_core.runs.folder import open_run, refresh_report, save_validation, single_run
from miknock_core.runs.migrations import revised
from miknock_core.runs.record import VALIDATION_CHECKPOINTS, JobOrder, run_format
from miknock_core.runs.storage import FolderCheckpoints


@dataclass(frozen=True)
class ValidationOrder(JobOrder):
    FILE, JOB = "validation-order.json", "validation"

    target: dict[str, float | None] = field(default_factory=dict)  # as `Result.at` takes it
    folds: int = DEFAULT_FOLDS
    time: float | None = None

    def check(self, folder: Path) -> None:
        settings = single_run(folder).settings
        if settings.task == "run" and (revisions := revised(run_format(folder), settings)):
            raise InputError(
                f"The older method of miknock {revisions[0].release} made this selection, and a validation would "
                "repeat today's. Run the analysis again from its settings, and validate that run."
            )
        validation.check(open_run(folder).at(**self.target), self.folds, self.time)

    @classmethod
    def read(cls, folder: Path) -> Self:
        """A run for prediction is validated with no order."""
        return super().read(folder) if (folder / cls.FILE).exists() else cls()


def validate_in_folder(
    folder: Path, order: ValidationOrder, *, workers: int | None, scheduler: str | None, progress: Progress | None
) -> Validation:
    """It replaces any earlier one, and goes into the report. The caller holds the folder's lock."""
    order.check(folder)
    result, checkpoints = open_run(folder), FolderCheckpoints(folder / VALIDATION_CHECKPOINTS / __version__)
    found = validation.validate(
        result.at(**order.target),
        order.folds,
        order.time,
        workers=workers,
        scheduler=scheduler,
        checkpoints=checkpoints,
        progress=progress,
    )
    save_validation(found, folder)
    refresh_report(result, folder)
    FolderCheckpoints(folder / VALIDATION_CHECKPOINTS).clear()
    return found
