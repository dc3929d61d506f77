"""The Python door to the pipeline. `miknock_core.__all__` names what is public."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias, overload

import pandas as pd

from miknock_core.analysis.comparison import Subgroups
from miknock_core.analysis.predicting import validation as predicting
from miknock_core.analysis.predicting.validation import Validation
from miknock_core.analysis.result import Result
from miknock_core.analysis.sensitivity import analysis
from miknock_core.analysis.sensitivity.findings import Request, Sensitivity, sizes_from
from miknock_core.analysis.simulation.examples import example_named
from miknock_core.base.doors import through
from miknock_core.base.errors import InputError
from miknock_core.base.files import disk_errors
from miknock_core.base.phrases import listing
from miknock_core.base.stages import Progress
from miknock_core.data.frames import ArrowFrame, table_from_frame
from miknock_core.data.reading import read_table
from miknock_core.data.table import Table, number_text
from miknock_core.prepare.labels import with_codebook
from miknock_core.prepare.saved_settings import check_saved_reading, override
from miknock_core.reporting import render_report
from miknock_core.runs import DEFAULT_FOLDS, folder
from miknock_core.runs.execute import claim
from miknock_core.runs.exporting import exporting
from miknock_core.runs.locks import exclusive
from miknock_core.runs.migrations import age_notices
from miknock_core.runs.starting import Order, plan, sensitivity_in_folder
from miknock_core.runs.validating import ValidationOrder, validate_in_folder
from miknock_core.settings.declarations import ValueShape
from miknock_core.settings.fields import READING, SETTINGS
from miknock_core.settings.file import read_settings, saved_for
from miknock_core.settings.settings import ReadOptions, Settings

Location: TypeAlias = str | PathLike[str]
Data: TypeAlias = pd.DataFrame | ArrowFrame | Table | Location
Saved: TypeAlias = Settings | Mapping[str, Any] | Location | None


@through("python")
def read(path: Location, options: ReadOptions | Mapping[str, Any] | None = None, **overrides: Any) -> Table:
    """Read a data file with its labels. Keywords are the fields of ReadOptions, such as `sheet` or `decimal`."""
    asked = ReadOptions.build(**_as_text(dict(options or {}) | overrides))
    # What was asked, not what was guessed, goes into a run's settings: the same as for a run on the path.
    return replace(read_table(_path(path), asked), options=asked)


# Saved settings can name subgroups too, so only a call without any is known to give a Result.
@overload
def run(data: Data, settings: None = None, *, by: None = None, **options: Any) -> Result: ...
@overload
def run(data: Data, settings: Saved = None, **options: Any) -> Result | Subgroups: ...
def run(
    data: Data,
    settings: Saved = None,
    *,
    out: Location | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result | Subgroups:
    """Impute, select predictors by knockoffs, and refit.

    `data` is a pandas or polars DataFrame, an Arrow table, a table from `read`, or a file's path. `settings` is a
    Settings, a dict or the path of a settings.toml.
    Other keywords are fields of Settings and override it: `outcome="score", cluster="school"`.
    `codebook` is the path of a table of labels.
    With `out`, the run is written to that folder, and resumes there if it was interrupted.
    With `by`, it gives Subgroups in place of a Result.
    """
    return _analyse(data, settings, _as_text(options) | {"task": "run"}, out, workers, scheduler, progress)


@overload
def fit(data: Data, settings: None = None, *, by: None = None, **options: Any) -> Result: ...
@overload
def fit(data: Data, settings: Saved = None, **options: Any) -> Result | Subgroups: ...
def fit(
    data: Data,
    settings: Saved = None,
    *,
    out: Location | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result | Subgroups:
    """Impute, and fit the columns in `use` with no selection. The arguments are those of `run`."""
    return _analyse(data, settings, _as_text(options) | {"task": "fit"}, out, workers, scheduler, progress)


@through("python")
def open_run(path: Location) -> Result | Subgroups:
    """The result in a finished run's folder, whether the app, the command line or `run` wrote it."""
    return folder.open_any_run(_path(path))


@through("python")
def report(
    result: Result | Subgroups,
    to: Location,
    *,
    appendix: bool = True,
    describe_by: str | None = None,
    sensitivity: Sensitivity | None = None,
    validation: Validation | None = None,
) -> None:
    """Write the report, in the format of the file's suffix. `describe_by` groups Table 1 by a variable."""
    path = _path(to)
    content = render_report(
        result,
        path.suffix,
        thorough=True,
        appendix=appendix,
        describe_by=describe_by,
        sensitivity=sensitivity,
        validation=validation,
    )
    first = result.first.load() if isinstance(result, Subgroups) else result
    with exporting(path, first.dataset.source_checksum) as file:
        file.write(content)


@through("python")
def sensitivity(
    result: Result | Location,
    *,
    shift: str | Iterable[str] | None = None,
    towards: Mapping[str, Any] | None = None,
    sizes: float | Iterable[float] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Sensitivity:
    """Refit on the complete cases, and with imputed values shifted. Given a run's folder, it writes there too.

    The variables in `shift` are shifted one at a time, by each of the `sizes` either way: in residual standard
    deviations, or in log odds for a factor. `towards` names a factor's levels whose odds a shift raises.
    """
    _check_workers(workers)
    if not isinstance(towards or {}, Mapping):
        raise InputError("`towards` takes levels by column, as in towards={'region': 'north'}.")
    levels = {name: _texts(named) for name, named in (towards or {}).items()}
    request = Request(_texts(() if shift is None else shift), levels, sizes_from(sizes))
    if isinstance(result, Result):
        return analysis.analyse(result, request, workers=workers, scheduler=scheduler, progress=progress)
    if not isinstance(result, str | PathLike):
        raise InputError("This takes one result, or its folder. Of subgroups, give one: subgroups[name].")
    folder.single_run(path := _path(result))
    with disk_errors(path), exclusive(path):
        return sensitivity_in_folder(path, Order(request), workers=workers, scheduler=scheduler, progress=progress)


@through("python")
def validate(
    result: Result | Location,
    *,
    folds: int = DEFAULT_FOLDS,
    time: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Validation:
    """Cross-validate the whole analysis, over whole clusters. Given a run's folder, it writes there too.

    With a time to an event, the calibration plot shows the chances of the event by `time`.
    """
    _check_workers(workers)
    if not pd.api.types.is_integer(folds):
        raise InputError(f"There cannot be {folds!r} folds. Give a whole number.")
    if isinstance(result, Result):
        return predicting.validate(result, folds, time, workers=workers, scheduler=scheduler, progress=progress)
    if not isinstance(result, str | PathLike):
        raise InputError("This takes one result, or its folder. Of subgroups, give one: subgroups[name].")
    folder.single_run(path := _path(result))
    with disk_errors(path), exclusive(path):
        order = ValidationOrder(folds=folds, time=time)
        return validate_in_folder(path, order, workers=workers, scheduler=scheduler, progress=progress)


def example(name: str = "school") -> tuple[Table, Settings]:
    """A simulated survey with its settings: `run(*example())`. "health" has a curve, an interaction and a battery."""
    return example_named(name)


def _check_workers(workers: int | None) -> None:
    if workers is not None and (not pd.api.types.is_integer(workers) or workers < 1):
        raise InputError(f"There cannot be {workers!r} workers. Give 1 or more, or None for every core.")


@through("python")
def _analyse(
    data: Data,
    source: Saved,
    changes: dict[str, Any],
    out: Location | None,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> Result | Subgroups:
    _check_workers(workers)
    saved = _saved(source)
    table = _table(data, saved.replace(reading=changes.get("reading", saved.reading)).reading)
    doubts = []
    if isinstance(data, str | PathLike) and "reading" not in changes:
        checksum = saved_for(_path(source)) if isinstance(source, str | PathLike) else None
        doubts = check_saved_reading(_path(data), table, saved.reading, (), checksum)
    if (codebook := changes.pop("codebook", None)) is not None:
        changes = with_codebook(changes, _path(codebook), table.columns)
    settings, notes = override(saved, changes | {"reading": table.options}, table)
    if isinstance(source, str | PathLike):
        notes += age_notices(_path(source), settings)
    job, said = plan(table, settings), (*doubts, *notes)
    if out is None:
        result = job.analyse(workers=workers, scheduler=scheduler, progress=progress)
    else:
        with claim(job.record, _path(out)):
            result = job.complete(_path(out), workers=workers, scheduler=scheduler, progress=progress)
    return replace(result, run_notices=(*said, *result.run_notices)) if said else result


def _table(data: Data, reading: ReadOptions) -> Table:
    if isinstance(data, str | PathLike):
        return read(data, reading)
    if not isinstance(data, Table | pd.DataFrame | ArrowFrame):
        kind = type(data).__name__
        raise InputError(
            f"The data cannot be of type {kind}. Give a DataFrame of pandas or polars (collect a lazy one first), "
            "an Arrow table, a table from `read`, or a file's path."
        )
    table = data.afresh() if isinstance(data, Table) else table_from_frame(data)
    used = table.options.model_dump()
    if unmet := [name for name, value in reading.model_dump(exclude_defaults=True).items() if value != used[name]]:
        raise InputError(
            f"These data are already loaded, so the reading options cannot apply: {listing(unmet)}. "
            "Give the file's path, or pass reading={} to use the data as they are."
        )
    return table


def _saved(settings: Saved) -> Settings:
    if settings is None or isinstance(settings, Settings):
        return settings or Settings()
    if isinstance(settings, Mapping):
        return Settings.build(**_as_text(settings))
    if isinstance(settings, str | PathLike):
        return read_settings(_path(settings))
    raise InputError(f"The settings cannot be of type {type(settings).__name__}. Name the options: outcome='score'.")


def _path(location: Location) -> Path:
    return Path(location).expanduser()


def _as_text(options: Mapping[str, Any]) -> dict[str, Any]:
    """Take a name for a list of one, any iterable for a list, and a number for a code."""
    return {name: _shaped(name, value) for name, value in options.items()}


def _shaped(name: str, value: Any) -> Any:
    """A value of the wrong kind is left for Settings to refuse."""
    if (about := (SETTINGS | READING).get(name)) is None:
        return _as_text(value) if name == "reading" and isinstance(value, Mapping) else value
    if about.shape in (ValueShape.COLUMNS, ValueShape.PAIR, ValueShape.TEXTS, ValueShape.CONDITIONS):
        return about.default if value is None else _texts(value)
    if about.shape is ValueShape.PAIRS:
        return _pairs(name, value)
    if about.shape is ValueShape.COLUMN and value is not None:
        if pd.api.types.is_list_like(value):
            raise InputError(f"Setting '{name}' takes a column's name. Add {about.title} to the data, and name it.")
        return str(_text(value))
    if about.shape.has_entries and isinstance(value, Mapping):
        each = _texts if about.shape in (ValueShape.TEXTS_BY_COLUMN, ValueShape.COLUMNS_BY_NAME) else _text
        return {_text(column): each(entry) for column, entry in value.items()}
    return value


def _pairs(name: str, value: Any) -> tuple[tuple[str, ...], ...]:
    """One pair may stand for a list of one."""
    entries = [] if value is None else list(value) if pd.api.types.is_list_like(value) else [value]
    if entries and not any(map(pd.api.types.is_list_like, entries)):
        entries = [entries]
    if any(len(_texts(entry)) != 2 for entry in entries):
        raise InputError(f"Setting '{name}' takes pairs of columns, as in {name}=[('age', 'sex')].")
    return tuple(map(_texts, entries))


def _texts(value: Any) -> tuple[str, ...]:
    return tuple(str(_text(item)) for item in (value if pd.api.types.is_list_like(value) else [value]))


def _text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {_text(old): _text(new) for old, new in value.items()}
    if pd.api.types.is_bool(value):
        return str(value)
    return number_text(float(value)) if isinstance(value, Real) else value
