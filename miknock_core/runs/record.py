"""The files of a run folder, and run.json, which says whose data and settings the folder is for."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import ClassVar, Self, TypeVar

import numpy as np
from pydantic import AwareDatetime

from miknock_core import __version__
from miknock_core.base.documents import document_of
from miknock_core.base.doors import hint
from miknock_core.base.errors import InputError
from miknock_core.base.files import damage_errors, read_json, write_json
from miknock_core.design.dataset import Dataset
from miknock_core.design.levels import LEVELS
from miknock_core.design.variable import Variable
from miknock_core.runs import RECORD as RECORD
from miknock_core.runs.migrations import format_of, read_document
from miknock_core.settings.settings import Settings

T = TypeVar("T")

SETTINGS = "settings.toml"
RESULT, RESULT_ARRAYS = "result.json", "result.npz"
REPORT = "report.html"
CALIBRATION, CALIBRATION_ARRAYS = "calibration.csv", "calibration.npz"
SENSITIVITY, SENSITIVITY_ARRAYS = "sensitivity.csv", "sensitivity.npz"
SENSITIVITY_CHECKPOINTS = "sensitivity-checkpoints"
VALIDATION, VALIDATION_ARRAYS, VALIDATION_CHECKPOINTS = "validation.csv", "validation.npz", "validation-checkpoints"
SUBGROUPS, PROFILE = "subgroups.json", "profile.json"  # of a run by subgroup, and of each subgroup in it
TABLE, FITS = "data", "fits"
CHECKPOINTS, CALIBRATION_CHECKPOINTS = "checkpoints", "calibration-checkpoints"
OWN_FILES = {
    *(SUBGROUPS, PROFILE, "by.csv", "by_subgroups.csv", "by_effects.csv", "by_heterogeneity.csv"),
    *(
        RECORD,
        SETTINGS,
        RESULT,
        RESULT_ARRAYS,
        REPORT,
        CALIBRATION,
        CALIBRATION_ARRAYS,
        SENSITIVITY,
        SENSITIVITY_ARRAYS,
        VALIDATION,
        VALIDATION_ARRAYS,
    ),
    *(
        "selection.csv",
        "groups.csv",
        "scales.csv",
        "coefficients.csv",
        "variance.csv",
        "joint_tests.csv",
    ),
    *(level.file for level in LEVELS),
    *("slope_effects.csv", "importance.csv", "effects.csv", "survival.csv"),
}


@dataclass(frozen=True)
class RunRecord:
    settings: Settings  # the copy that counts: users edit settings.toml to start other runs
    source_name: str
    checksum: str  # of the source
    fingerprint: str  # of the prepared arrays
    created: AwareDatetime
    version: str = __version__
    finished: bool = False

    def write(self, folder: Path) -> None:
        write_json(folder / RECORD, document_of(self))


def new_record(dataset: Dataset, settings: Settings) -> RunRecord:
    return RunRecord(settings, dataset.source_name, dataset.source_checksum, fingerprint(dataset), datetime.now(UTC))


def read_record(folder: Path) -> RunRecord:
    if not folder.is_dir():
        raise InputError(f"There is no folder {folder}. Give the folder that a run wrote{hint('out')}.")
    if not any((folder / name).exists() for name in (RECORD, RESULT_ARRAYS, CHECKPOINTS)):
        raise InputError(f"{folder} is not a run folder: it has no {RECORD}. Give a folder that a run wrote.")
    return read_value(RunRecord, folder / RECORD)


def run_format(folder: Path) -> int:
    with damage_errors(folder / RECORD):
        return format_of(read_json(folder / RECORD))


def read_value(kind: type[T], path: Path) -> T:
    """From one of the folder's JSON files, in whichever format."""
    with damage_errors(path):
        return read_document(kind, read_json(path))


class JobOrder:
    """What is asked of a job on a finished run. The app leaves it in the folder, for the worker and for a resume."""

    FILE: ClassVar[str]
    JOB: ClassVar[str]  # as a sentence names it

    def write(self, folder: Path) -> None:
        write_json(folder / self.FILE, document_of(self))

    @classmethod
    def read(cls, folder: Path) -> Self:
        with damage_errors(folder / cls.FILE, f"start the {cls.JOB} again"):
            return read_document(cls, read_json(folder / cls.FILE))


def finished_record(folder: Path) -> RunRecord:
    record = read_record(folder)
    if not record.finished:
        raise InputError("This run has not finished. Wait for it, or resume it: in the app, or with the same command.")
    return record


# The digest by which a folder knows its prepared data. Users' folders hold digests made by this recipe, so it never
# changes. Whatever a Dataset gains must go at the end, and add no bytes for data that do not use it.

FLOAT, INTEGER = "<f8", "<i8"


def fingerprint(dataset: Dataset) -> str:
    variables = _tuple([_variable(variable) for variable in dataset.variables])
    digest = hashlib.sha256(_tuple([variables, _variable(dataset.outcome)]).encode("utf-8"))
    for array, dtype in (
        (dataset.values, FLOAT),
        (dataset.outcome.values, FLOAT),
        (dataset.source_rows, INTEGER),
        *((grouping.codes, INTEGER) for grouping in dataset.groupings),
        (dataset.weights, FLOAT),
        (dataset.cluster_weights, FLOAT),
        (dataset.replicate_weights, FLOAT),
        # Units that follow from the replicates add nothing to them.
        (
            dataset.sampling_units and dataset.sampling_units.codes if dataset.replicate_weights is None else None,
            INTEGER,
        ),
        (dataset.outcome.offset, FLOAT),
        *((np.nan_to_num(link.known.values, nan=-np.inf), FLOAT) for link in dataset.links),
        (dataset.strata and dataset.strata.codes, INTEGER),
        (dataset.strata and dataset.strata.psus, INTEGER),
        (dataset.outcome.event, INTEGER),
        (dataset.outcome.entry, FLOAT),
    ):
        if array is not None:
            digest.update(np.asarray(array, dtype).ravel().data)
    return digest.hexdigest()


def _variable(v: Variable) -> str:
    return (
        f"Variable(name={_literal(v.name)}, kind={_literal(v.kind)}, role={_literal(v.role)}, "
        f"levels={_tuple([_literal(level) for level in v.levels])}, reference={v.reference:d}, "
        f"label={_literal(v.label)}, cluster_level={bool(v.cluster_level)})"
    )


def _literal(text: str) -> str:
    """As Python quotes a string."""
    return repr(str(text))


def _tuple(items: Sequence[str]) -> str:
    return f"({items[0]},)" if len(items) == 1 else f"({', '.join(items)})"
