"""The one rule for every door: apply the sure remedies, and stop at the open questions."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeAlias

from miknock_core.base.errors import InputError
from miknock_core.data.table import Table
from miknock_core.design.dataset import Dataset
from miknock_core.prepare.building import (
    COLUMN_CHECKS,
    build_shaped,
    screen_columns,
    screen_dataset,
    with_notices,
)
from miknock_core.prepare.decisions import (
    QuestionsError,
    decision_notices,
    reconsidered,
    with_sure_remedies,
    without_decision,
)
from miknock_core.prepare.findings import Finding, is_kept
from miknock_core.prepare.recognition import sampling_findings
from miknock_core.prepare.roles import resolve_roles, with_exact_names
from miknock_core.prepare.shaping import Shaped, shape
from miknock_core.prepare.studies import study_of
from miknock_core.prepare.subgroups import Split, split
from miknock_core.settings.fields import SHAPING
from miknock_core.settings.settings import Settings

Check: TypeAlias = Callable[[Dataset, Settings], None]


@dataclass(frozen=True)
class Review:
    """With a dataset or with a refusal."""

    table: Table  # shaped by the settings
    settings: Settings  # with the sure remedies; with a dataset, with every default too
    findings: tuple[Finding, ...] = ()
    dataset: Dataset | None = None  # by subgroup, the largest one's
    subgroups: Split | None = None
    refusal: InputError | None = None

    @property
    def questions(self) -> tuple[Finding, ...]:
        asked = () if self.settings.as_given else (found for found in self.findings if found.stance == "question")
        open_ = [found for found in asked if not is_kept(found.key, self.settings)]
        merged = any(found.kind == "restarting-ids" for found in open_)  # clusters that seem to hold a further level
        return tuple(found for found in open_ if not (merged and found.kind in ("level", "crossed-level")))

    def ready(self, given: Settings) -> Dataset:
        """The dataset with all its notices, unless something stops the job. The answers are to be added to `given`."""
        if self.questions:
            raise QuestionsError(self.questions, given, str(self.refusal or ""))
        if self.dataset is None:
            raise self.refusal or AssertionError
        return self.dataset if self.subgroups else with_notices(self.table, self.dataset, self.settings, self.findings)


def review(table: Table, settings: Settings, check: Check = lambda *_: None) -> Review:
    """Never raises. `check` refuses a dataset that the job could not finish."""
    try:
        settings = with_current_design(table, reconsidered(settings))
    except InputError as error:
        return Review(table, settings, refusal=error)
    shaped, given = shape(table, settings), settings
    with suppress(InputError):  # building says it again
        # Each check sees the remedies of those before it: a code that is missing makes no column skewed.
        exact = None
        for screening in () if settings.as_given else COLUMN_CHECKS:
            exact = exact or resolve_roles(shaped.table, settings)[0]
            shaped, remedied = _remedied(shaped, settings, tuple(screening(shaped, exact)))
            if remedied is not settings:
                settings, exact = remedied, None
    while True:
        reviewed = _reviewed(shaped, settings, check)
        shaped, remedied = _remedied(shaped, settings, reviewed.findings)
        if remedied is settings:
            break
        settings = remedied
    if reviewed.refusal and settings.decided != given.decided:
        decided = " ".join(notice.text for notice in decision_notices(settings))
        return replace(reviewed, refusal=InputError(f"{reviewed.refusal} These remedies had been applied. {decided}"))
    return reviewed


def with_current_design(table: Table, settings: Settings) -> Settings:
    """A design that was decided follows the variables and the rows, as if these had been chosen first."""
    if settings.as_given or "design" not in settings.decided or not ((study := study_of(table)) and study.varies):
        return settings
    with suppress(InputError):  # the settings are not complete yet
        shaped, fresh = shape(table, settings), without_decision(settings, "design")
        found = sampling_findings(shaped.table, resolve_roles(shaped.table, fresh)[0], shaped.kept_table)
        if (fresh := with_sure_remedies(fresh, found)).decided != settings.decided:
            return fresh
    return settings


def _remedied(shaped: Shaped, settings: Settings, findings: tuple[Finding, ...]) -> tuple[Shaped, Settings]:
    """`settings` itself if nothing is to be applied."""
    if not any(finding.stance == "sure" for finding in findings):
        return shaped, settings
    exact = with_exact_names(shaped.table, settings)  # or a column's own entry would hide that of a glob
    if (remedied := with_sure_remedies(exact, findings)) == exact:
        return shaped, settings
    return shape(shaped.table, remedied) if any(getattr(remedied, name) for name in SHAPING) else shaped, remedied


def _reviewed(shaped: Shaped, settings: Settings, check: Check) -> Review:
    table, found = shaped.table, []
    try:
        if settings.by:
            parts = split(table, settings)
            dataset, own = parts.largest(check)
            # The questions are asked once: about all the rows' values, and about the largest subgroup's model.
            found = screen_columns(shaped, parts.settings) + screen_dataset(table, dataset, own)
            return Review(table, parts.settings, tuple(found), dataset, parts)
        dataset, filled = build_shaped(shaped, settings)
        found = screen_columns(shaped, filled) + screen_dataset(table, dataset, filled)
        check(dataset, filled)
        return Review(table, filled, tuple(found), dataset)
    except InputError as error:
        with suppress(InputError):
            found = found or screen_columns(shaped, resolve_roles(table, settings)[0])
        return Review(table, settings, tuple(found), refusal=error)
