"""Open a finished run, whole or by subgroup, with what later jobs added to it; and write the files that users read."""

import json
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from miknock_core.analysis.comparison import FullFit, RunSummary, Subgroups
from miknock_core.analysis.predicting import validation
from miknock_core.analysis.predicting.validation import Validation
from miknock_core.analysis.result import Result
from miknock_core.analysis.sensitivity import findings
from miknock_core.analysis.sensitivity.findings import Sensitivity
from miknock_core.base.arrays import Array
from miknock_core.base.documents import document_of
from miknock_core.base.errors import InputError
from miknock_core.base.files import damage_errors, write_bytes, write_json
from miknock_core.base.notices import Notice
from miknock_core.data.storage import TableDetails, load_table
from miknock_core.data.table import Table
from miknock_core.reporting import render_report
from miknock_core.reporting.csv_files import csv_bytes, csv_files
from miknock_core.reporting.subjects.comparison import subgroup_files
from miknock_core.runs.migrations import read_document, revisions_since
from miknock_core.runs.record import (
    CALIBRATION,
    CALIBRATION_ARRAYS,
    CALIBRATION_CHECKPOINTS,
    CHECKPOINTS,
    FITS,
    PROFILE,
    REPORT,
    SENSITIVITY,
    SENSITIVITY_ARRAYS,
    SUBGROUPS,
    TABLE,
    VALIDATION,
    VALIDATION_ARRAYS,
    RunRecord,
    finished_record,
    read_value,
    run_format,
)
from miknock_core.runs.storage import load_arrays, load_result, save_arrays, with_stored_fits
from miknock_core.settings.settings import Settings

if TYPE_CHECKING:  # the simulator is slow to load, and only a calibration needs it
    from miknock_core.analysis.simulation.store import Trial

LONGEST_STEM = 40
DEVICES = {"con", "prn", "aux", "nul", *(f"{port}{k}" for port in ("com", "lpt") for k in range(10))}  # on Windows
RESERVED = {TABLE, FITS, CHECKPOINTS, CALIBRATION_CHECKPOINTS, *DEVICES}


def open_run(folder: Path | str, *, adding_fits: bool = False) -> Result:
    """The result of the finished run in `folder`. The data file is not needed."""
    folder = Path(folder).expanduser()
    single_run(folder)
    return with_stored_fits(load_result(folder), folder, writing=adding_fits)


def open_any_run(folder: Path | str) -> Result | Subgroups:
    folder = Path(folder).expanduser()
    settings = finished_record(folder).settings
    return load_subgroups(folder, settings) if settings.by else open_run(folder)


def single_run(folder: Path) -> RunRecord:
    """The record of a finished run that is not by subgroup."""
    if (record := finished_record(folder)).settings.by:
        first = next(iter(subgroup_folders(folder).values())).name
        raise InputError(f"This takes one subgroup at a time. Give its folder inside this run's, such as '{first}'.")
    return record


def open_table(folder: Path) -> Table:
    """The table that the app keeps with a run or a draft."""
    return load_table(folder, partial(read_document, TableDetails))


def write_outputs(result: Result | Subgroups, folder: Path, *, only_missing: bool = False) -> None:
    """The CSV tables and the report. With `only_missing` the others stay, as an earlier release may have made them."""
    for name, content in (csv_files(result) if isinstance(result, Result) else subgroup_files(result)).items():
        if not (only_missing and (folder / name).exists()):
            write_bytes(folder / name, content)
    if not (only_missing and (folder / REPORT).exists()):
        refresh_report(result, folder)


def refresh_report(result: Result | Subgroups, folder: Path) -> None:
    report = render_report(
        result,
        ".html",
        read_calibration(folder, result.settings),
        sensitivity=read_sensitivity(folder),
        validation=read_validation(folder),
    )
    write_bytes(folder / REPORT, report)


# A run by subgroup has an index, the tables across subgroups, and a run folder for each.


def is_folder_name(name: str) -> bool:
    return bool(re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name)) and name.lower() not in RESERVED


def folder_names(names: Iterable[str]) -> list[str]:
    """Each subgroup's own name, as far as every file system takes it and tells it from the others."""
    taken, folders = set(RESERVED), []
    for name in names:
        plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        folder = stem = re.sub(r"[^A-Za-z0-9_]+", "-", plain).strip("-_")[:LONGEST_STEM] or "subgroup"
        number = 1
        while folder.lower() in taken:
            folder = f"{stem}-{(number := number + 1)}"
        taken.add(folder.lower())
        folders.append(folder)
    return folders


@dataclass(frozen=True)
class SubgroupIndex:
    folders: dict[str, str]  # by name, of the subgroups that were analysed
    skipped: dict[str, str]
    notices: tuple[Notice, ...]

    def __post_init__(self) -> None:
        if not self.folders or not all(map(is_folder_name, self.folders.values())):
            raise ValueError("no name of a subgroup's folder")


def save_subgroups(subgroups: Subgroups, folder: Path) -> None:
    index = SubgroupIndex(subgroups.folders, subgroups.skipped, subgroups.run_notices)
    write_json(folder / SUBGROUPS, document_of(index))
    write_outputs(subgroups, folder)


def subgroup_folders(folder: Path) -> dict[str, Path]:
    """Of the subgroups that a finished run analysed."""
    return {name: folder / own for name, own in read_value(SubgroupIndex, folder / SUBGROUPS).folders.items()}


def load_subgroups(folder: Path, settings: Settings) -> Subgroups:
    index = read_value(SubgroupIndex, folder / SUBGROUPS)
    summaries = {
        name: RunSummary.of(
            load_result(folder / own), partial(open_subgroup, folder / own), load_full_fit(folder / own)
        )
        for name, own in index.folders.items()
    }
    revisions = revisions_since(run_format(folder))
    return Subgroups(summaries, settings, index.folders, index.skipped, index.notices, revisions=revisions)


def open_subgroup(folder: Path) -> Result:
    return with_stored_fits(load_result(folder), folder)


def save_full_fit(fit: FullFit, folder: Path) -> None:
    write_json(folder / PROFILE, document_of(fit))


def load_full_fit(folder: Path) -> FullFit:
    return read_value(FullFit, folder / PROFILE)


# A calibration keeps every replication's W, and the table at the run's own target.

CALIBRATE_AGAIN = "delete it and rehearse again; the run itself is unharmed"


def save_calibration(records: Sequence["Trial"], settings: Settings, folder: Path) -> pd.DataFrame:
    from miknock_core.analysis.simulation.summary import rates_at

    arrays = {f"{r}.{key}": array for r, record in enumerate(records) for key, array in record.arrays().items()}
    save_arrays(folder / CALIBRATION_ARRAYS, arrays)
    table = rates_at(records, settings)
    write_bytes(folder / CALIBRATION, csv_bytes(table))
    return table


def read_replications(folder: Path) -> list["Trial"]:
    """Empty for a calibration that kept only its table."""
    from miknock_core.analysis.simulation.store import Trial

    if not (path := folder / CALIBRATION_ARRAYS).exists():
        return []
    with damage_errors(path, CALIBRATE_AGAIN):
        pieces: dict[int, dict[str, Array]] = defaultdict(dict)
        for name, array in load_arrays(path).items():
            number, key = name.split(".", 1)
            pieces[int(number)][key] = array
        return [Trial.from_arrays(pieces[number]) for number in sorted(pieces)]


def read_calibration(folder: Path | str, at: Settings | None = None) -> pd.DataFrame | None:
    """The table at the target of `at`. Without one, or without replications, it is at the run's own target."""
    path = Path(folder) / CALIBRATION
    if not path.exists():
        return None
    from miknock_core.analysis.simulation.summary import COLUMNS, rates_at

    if at is not None and (records := read_replications(path.parent)):
        with damage_errors(path.with_name(CALIBRATION_ARRAYS), CALIBRATE_AGAIN):
            return rates_at(records, at)
    with damage_errors(path, CALIBRATE_AGAIN):
        table = pd.read_csv(path, encoding="utf-8")
        if table[COLUMNS].astype(float).empty:
            raise ValueError("no rows")
    return table


# A sensitivity analysis or a validation has its document inside its .npz file, so that one rename replaces all of it.

ANALYSE_AGAIN = "delete it and repeat the sensitivity analysis; the run itself is unharmed"


def _save_whole(found: Sensitivity | Validation, path: Path) -> None:
    arrays: dict[str, Array] = {}
    about = json.dumps(document_of(found, arrays))
    save_arrays(path, arrays | {"about": np.array(about)})


def save_sensitivity(found: Sensitivity, folder: Path) -> None:
    _save_whole(found, folder / SENSITIVITY_ARRAYS)
    write_bytes(folder / SENSITIVITY, csv_bytes(found.table))


def read_sensitivity(folder: Path) -> Sensitivity | None:
    if not (path := folder / SENSITIVITY_ARRAYS).exists():
        return None
    with damage_errors(path, ANALYSE_AGAIN):
        arrays = load_arrays(path)
        found = read_document(Sensitivity, json.loads(str(arrays["about"])), arrays)
        return replace(found, table=found.table[findings.COLUMNS])


def save_validation(found: Validation, folder: Path) -> None:
    _save_whole(found, folder / VALIDATION_ARRAYS)
    write_bytes(folder / VALIDATION, csv_bytes(found.table))


def read_validation(folder: Path) -> Validation | None:
    if not (path := folder / VALIDATION_ARRAYS).exists():
        return None
    with damage_errors(path, "delete it and validate again; the run itself is unharmed"):
        found = read_document(Validation, json.loads(str(load_arrays(path)["about"])))
        return replace(found, table=found.table[validation.COLUMNS])
