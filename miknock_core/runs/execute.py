"""Carry out a run in a folder, from the start or from its checkpoints."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

from miknock_core import __version__
from miknock_core.analysis import pipeline
from miknock_core.analysis.result import Result
from miknock_core.base.errors import InputError
from miknock_core.base.files import PARTIAL, DamagedRunError, disk_errors, write_text
from miknock_core.base.notices import note, wording
from miknock_core.base.parallel import Meter, metered
from miknock_core.base.phrases import Columns
from miknock_core.base.stages import Progress
from miknock_core.design.dataset import Dataset
from miknock_core.models.families import family_of
from miknock_core.runs.folder import write_outputs
from miknock_core.runs.locks import GUARD, LOCK, exclusive
from miknock_core.runs.migrations import AS_RELEASED
from miknock_core.runs.record import CHECKPOINTS, RECORD, SETTINGS, RunRecord, new_record, read_record
from miknock_core.runs.storage import FolderCheckpoints, load_result, save_result, with_stored_fits
from miknock_core.settings.file import settings_to_toml
from miknock_core.settings.settings import Settings


def run_in_folder(
    dataset: Dataset,
    settings: Settings,
    folder: Path | str,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Start the run in `folder`, or resume it if the folder is for the same data and settings."""
    folder = Path(folder).expanduser()
    pipeline.check(dataset, settings)
    with claim(wanted := new_record(dataset, settings), folder):
        return complete(dataset, wanted, folder, workers=workers, scheduler=scheduler, progress=progress)


def complete(
    dataset: Dataset,
    wanted: RunRecord,
    folder: Path,
    *,
    workers: int | None,
    scheduler: str | None,
    progress: Progress | None,
) -> Result:
    """Do whatever the folder's run still lacks. The caller holds the folder's lock."""
    record, settings = read_record(folder), wanted.settings
    tidy_up(folder, record)
    if record.finished and (result := _stored(folder, record)):
        write_outputs(result, folder, only_missing=True)
        return result
    checkpoints = FolderCheckpoints(folder / CHECKPOINTS)
    present = replace(wanted, created=record.created)
    if (record.version, record.fingerprint) != (present.version, present.fingerprint):
        checkpoints.clear()  # Pieces from two versions would add up to a result that neither gives.
    present.write(folder)  # in the present format, as the new checkpoints will be
    if settings != record.settings:
        write_text(folder / SETTINGS, settings_to_toml(settings, record.checksum))
    quick = family_of(dataset.outcome).gaussian and dataset.replicate_weights is None
    analysing, fitting, writing = _portions(progress, (88, 4, 8) if quick else (60, 32, 8))
    result = pipeline.analyse(
        dataset, settings, workers=workers, scheduler=scheduler, checkpoints=checkpoints, progress=analysing
    )
    if record.version != present.version:
        result = replace(result, run_notices=(note(say_restarted, version=record.version), *result.run_notices))
    save_result(with_stored_fits(result, folder, writing=True), folder)
    with _stage("Fitting the model", fitting):
        result.refit(result.selected)
    with _stage("Writing the report", writing):
        write_outputs(result, folder)
    writing("Writing the report", 1, 1)
    replace(present, finished=True).write(folder)
    checkpoints.clear()
    return result


def tidy_up(folder: Path, record: RunRecord) -> None:
    remove_partial_files(folder)
    if not (folder / SETTINGS).exists():
        write_text(folder / SETTINGS, settings_to_toml(record.settings, record.checksum))


def _portions(progress: Progress | None, percents: tuple[int, ...]) -> list[Progress]:
    """A progress for each part of the job, which moves the whole one through its share."""

    def move(place: int, stage: str, done: int, total: int) -> None:
        if progress is not None:
            progress(stage, 100 * sum(percents[:place]) + 100 * percents[place] * done // max(total, 1), 100 * 100)

    return [partial(move, place) for place in range(len(percents))]


def _stage(name: str, progress: Progress) -> AbstractContextManager[None]:
    progress(name, 0, 1)
    return metered(Meter(lambda share: progress(name, round(1000 * share), 1000)))


def _stored(folder: Path, record: RunRecord) -> Result | None:
    """None if it is damaged and this version would compute it again. Another would change the tables beside it."""
    try:
        return with_stored_fits(load_result(folder), folder)
    except DamagedRunError:
        if record.version != __version__:
            raise
        return None


def remove_partial_files(folder: Path) -> None:
    for path in list(folder.rglob(f"{PARTIAL}*")):
        path.unlink(missing_ok=True)


@wording("stored.restarted")
def say_restarted(_: Columns, version: str) -> str:
    return (
        f"This run was interrupted under miknock {version}, and was restarted from the beginning: pieces from two "
        "versions would add up to a result that neither gives."
    )


# A folder is never given to another run.

CLUTTER = {LOCK, GUARD, ".DS_Store", "Thumbs.db", "desktop.ini"}
ANOTHER_FOLDER = "miknock never overwrites anything: choose a new or empty folder."


@contextmanager
def claim(wanted: RunRecord, folder: Path) -> Iterator[RunRecord | None]:
    """Hold the lock of a folder that is for this run. Yields the record of an earlier attempt, if there was one."""
    with disk_errors(folder):
        _refuse_foreign(folder)
        folder.mkdir(parents=True, exist_ok=True)
        with exclusive(folder):
            earlier = read_record(folder) if (folder / RECORD).exists() else None
            if earlier is None:
                wanted.write(folder)
            else:
                _refuse_another_run(earlier, wanted, folder)
            try:
                yield earlier
            except InputError:
                # Refused before any work was done: the folder stays free for corrected settings.
                if earlier is None and not any(path.is_dir() for path in folder.iterdir()):
                    for name in (SETTINGS, RECORD):
                        (folder / name).unlink(missing_ok=True)
                raise


def _refuse_foreign(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder. {ANOTHER_FOLDER}")
    if folder.is_dir() and not (folder / RECORD).exists():
        names = sorted(p.name for p in folder.iterdir() if p.name not in CLUTTER and not p.name.startswith(PARTIAL))
        if names:
            raise InputError(f"{folder} is not empty (it holds '{names[0]}') and is not a run. {ANOTHER_FOLDER}")


def _refuse_another_run(found: RunRecord, wanted: RunRecord, folder: Path) -> None:
    before, now = found.settings.model_dump(), wanted.settings.model_dump()
    # The command that made a run in an earlier release still means that run, though some defaults are new.
    unasked = {
        name
        for name in AS_RELEASED
        if found.version != wanted.version and now[name] == Settings.model_fields[name].default
    }
    if "as_given" in unasked and wanted.settings.decided:
        unasked |= {"decided", "use", "types", "references"}  # these are filled in after the remedies
        unasked |= {name for added in wanted.settings.decided.values() for name in added}
    changed = [name for name in now if before[name] != now[name] and name not in unasked]
    other_arrays = found.version == wanted.version and found.fingerprint != wanted.fingerprint
    if found.checksum == wanted.checksum and changed:
        difference = f"with other settings ({', '.join(changed)})"
    elif found.checksum != wanted.checksum or other_arrays:
        difference = f"on other data ('{found.source_name}' as it was then)"
    else:
        return
    raise InputError(f"{folder} already holds another run, {difference}. {ANOTHER_FOLDER}")
