"""The steps from a Table to a Dataset, in their order: guess the settings, build the dataset, and screen it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from miknock_core.base.doors import hint
from miknock_core.base.errors import EmptyColumnError, InputError
from miknock_core.base.limits import MAX_CANDIDATES, MAX_IMPUTATIONS_TIMES_DRAWS
from miknock_core.base.notices import Notice, wording
from miknock_core.base.phrases import Columns, listing
from miknock_core.data.ids import is_id
from miknock_core.data.plausible_values import plausible_value_families
from miknock_core.data.table import Table
from miknock_core.design.dataset import Dataset
from miknock_core.design.grouping import random_terms
from miknock_core.design.variable import DURATION, Role, Variable
from miknock_core.prepare.batteries import battery_findings, with_batteries
from miknock_core.prepare.blanks import blank_findings, once_findings
from miknock_core.prepare.crossing import check_crossed, crossed_id_findings
from miknock_core.prepare.decisions import decision_notices, with_record, with_sure_remedies
from miknock_core.prepare.dependence import (
    circular_findings,
    determined_finding,
    find_relations,
    near_outcome_findings,
    near_status_findings,
)
from miknock_core.prepare.events import event_findings, read_duration
from miknock_core.prepare.findings import Finding
from miknock_core.prepare.identities import restarting_id_findings, unit_findings
from miknock_core.prepare.levels import (
    check_clusters,
    check_top_level,
    guess_cluster,
    level_findings,
    subgroup_findings,
    unused_levels,
    within_robust_errors,
)
from miknock_core.prepare.outcome import (
    guess_outcome,
    order_findings,
    outcome_findings,
    plausible_value_findings,
    read_outcome,
    with_proposed_family,
)
from miknock_core.prepare.recognition import design_columns, propose_design, sampling_findings
from miknock_core.prepare.replicates import read_replicates, replicate_findings
from miknock_core.prepare.roles import (
    columns_in_use,
    design_column_findings,
    design_roles,
    formula_sources,
    resolve_roles,
    usable,
)
from miknock_core.prepare.rows import row_findings
from miknock_core.prepare.sampling import read_sample, read_units, with_hidden_clusters
from miknock_core.prepare.shaping import Shaped, shape, with_links, with_recipes
from miknock_core.prepare.splitting import several_answers_findings
from miknock_core.prepare.terms import check_slopes, with_declared_terms
from miknock_core.prepare.variables import distribution_findings, missing_code_findings, read_predictor, shape_findings
from miknock_core.settings.settings import Settings, names_its_units

LEAST_ROWS = {"fit": 3, "run": 10}
SPELLED_OUT = 12  # findings of one kind; past that, the rest share a notice


def guess_settings(table: Table) -> Settings:
    """`use` and `ignore` are spelled out. A role stays empty where nothing speaks for a column."""
    aside = {*(name for names in plausible_value_families(table).values() for name in names), *design_columns(table)}
    design = propose_design(table, ())
    ids = [name for name in table.columns if name not in design.columns]
    cluster = guess_cluster(table, ids) if design.schools else ()
    design = propose_design(table, cluster) if cluster else design
    aside |= {*cluster, *design.columns, *(name for name in table.columns if is_id(table, name))}
    outcome = guess_outcome(table, [name for name in table.columns if name not in aside])
    sure = design.settings if design.recognised else {}
    settings = with_proposed_family(table, Settings(outcome=outcome, cluster=cluster, **sure))
    free = [name for name in table.columns if name not in design_roles(settings)]
    use = tuple(name for name in free if name not in aside and usable(table, settings, name))
    settings = settings.replace(use=use, ignore=tuple(name for name in free if name not in use))
    settings = with_record(settings, "design", sure)
    # These remedies hold whichever outcome and cluster are chosen, so the app's controls show them from the start.
    for check in (missing_code_findings, shape_findings):
        settings = with_sure_remedies(settings, check(table, settings))
    return settings


def prepare(table: Table, settings: Settings) -> tuple[Dataset, Settings]:
    """The dataset, and the settings with every default filled in. Preparing with those gives the same again.

    It takes the settings as given. A door goes through `review`, which applies remedies and asks questions.
    """
    return prepare_shaped(shape(table, settings), settings)


def prepare_shaped(shaped: Shaped, settings: Settings) -> tuple[Dataset, Settings]:
    table = shaped.table
    try:
        dataset, settings = build_shaped(shaped, settings)
    except EmptyColumnError as error:
        # A column entered on a row of its own looks empty, and the remedy is not to leave it out.
        if causes := once_findings(table, resolve_roles(table, settings)[0], list(error.columns)):
            raise InputError(f"{error} {causes[0].text}") from None
        raise
    findings = screen_columns(shaped, settings) + screen_dataset(table, dataset, settings)
    return with_notices(table, dataset, settings, findings), settings


def with_notices(table: Table, dataset: Dataset, settings: Settings, findings: Sequence[Finding]) -> Dataset:
    screened = {(finding.notice.code, finding.columns) for finding in findings}
    own = (notice for notice in dataset.notices if (notice.code, notice.columns) not in screened)
    found = (*_table_notices(table, settings), *own, *_finding_notices(findings))
    return replace(dataset, notices=tuple(dict.fromkeys((*decision_notices(settings), *found))))


# Putting the rows, the outcome and the predictors together.


def build_dataset(table: Table, settings: Settings) -> tuple[Dataset, Settings]:
    """The dataset and the filled-in settings, before screening."""
    return build_shaped(shape(table, settings), settings)


def filled_in(settings: Settings) -> Settings:
    """With the defaults that do not depend on the rows. Refuses what no rows could make right."""
    settings = _whole_cycles(settings.with_target())
    _check_limits(settings)
    if settings.task == "fit" and settings.holdout:
        raise InputError("A holdout keeps rows out of selection, and a fit selects nothing. Leave out the holdout.")
    return settings


def build_shaped(shaped: Shaped, settings: Settings) -> tuple[Dataset, Settings]:
    table = shaped.checked().table
    settings, notices = resolve_roles(table, settings)
    notices += shaped.notices
    settings = filled_in(settings)
    sample = read_sample(table, settings, shaped.kept)
    reading = read_duration if settings.event or settings.entry else read_outcome
    outcome, outcome_notices = reading(table, settings, sample.rows)
    notices += [*sample.notices, *outcome_notices]
    has_outcome = outcome.observed
    if has_outcome.sum() < LEAST_ROWS[settings.task]:
        raise InputError(
            f"Only {has_outcome.sum()} rows have the outcome '{outcome.name}', and this analysis needs at least "
            f"{LEAST_ROWS[settings.task]}. Check the outcome, its missing codes and any filter on the rows."
        )
    if levels := [grouping.take(has_outcome) for grouping in sample.groupings]:
        notices += check_clusters(levels[0], settings)
    if settings.nested_in:
        check_top_level(levels[0], levels[1], settings)
    if settings.crossed_with:
        check_crossed(levels[0], levels[1], settings)
    replicates = read_replicates(table, settings, sample.rows, sample.weights, (None, *sample.groupings)[-1])
    drawn = read_units(table, settings, sample, replicates)
    if settings.replicate_weights and settings.fay is None:
        settings = settings.replace(replicate_method=replicates.method)
    read = [read_predictor(table, settings, name, role, sample, has_outcome) for name, role in _roles(table, settings)]
    kept = [(variable, values) for variable, values, _ in read if variable is not None]
    predictor_notices = [notice for _, _, found in read for notice in found]
    variables = tuple(variable for variable, _ in kept)
    _check_candidates(variables, settings, predictor_notices)
    dataset = Dataset(
        variables=variables,
        values=np.column_stack([values for _, values in kept]) if kept else np.empty((len(has_outcome), 0)),
        outcome=outcome,
        source_rows=sample.rows,
        random=random_terms(sample.groupings, settings.random_slope),
        weights=sample.weights,
        cluster_weights=sample.cluster_weights,
        replicate_weights=replicates.weights,
        replicate_scale=replicates.scale,
        replicate_method=replicates.method,
        errors=settings.errors,
        sampling_units=drawn.units,
        strata=drawn.strata,
        source_name=table.name,
        source_checksum=table.checksum,
        source_row_count=len(table.frame),
        notices=(*notices, *replicates.notices, *drawn.notices, *predictor_notices),
    )
    dataset = with_hidden_clusters(dataset) if names_its_units(settings) else dataset
    check_slopes(dataset, settings)
    dataset = with_recipes(dataset, shaped, settings)
    dataset, settings = with_declared_terms(
        table, with_links(dataset, shaped, settings), _with_types(settings, dataset)
    )
    return with_batteries(table, dataset, settings), settings


def _roles(table: Table, settings: Settings) -> list[tuple[str, Role]]:
    roles: dict[str, Role] = dict.fromkeys(settings.use or (), "candidate")
    roles.update(dict.fromkeys(settings.always, "always"))
    roles.update(dict.fromkeys(settings.auxiliary, "auxiliary"))
    return [(name, roles[name]) for name in table.columns if name in roles]


def _whole_cycles(settings: Settings) -> Settings:
    """Every plausible value gets the same number of imputations."""
    return settings.model_copy(
        update={"imputations": settings.imputations + -settings.imputations % len(settings.outcome)}
    )


def _check_limits(settings: Settings) -> None:
    if (count := len(settings.use or ()) + len(settings.always) + len(settings.auxiliary)) > MAX_CANDIDATES:
        raise InputError(
            f"There are {count:,} candidates, always-kept and auxiliary variables, past the limit of "
            f"{MAX_CANDIDATES:,}. Name fewer{hint('use')}, or ignore some{hint('ignore')}."
        )
    if (runs := settings.imputations * (settings.draws if settings.task == "run" else 1)) > MAX_IMPUTATIONS_TIMES_DRAWS:
        raise InputError(
            f"Imputations times draws is {runs:,}, past the limit of {MAX_IMPUTATIONS_TIMES_DRAWS:,}. "
            "Ask for fewer imputations or draws."
        )


def _check_candidates(variables: tuple[Variable, ...], settings: Settings, notices: list[Notice]) -> None:
    if settings.task == "run" and not any(variable.role == "candidate" for variable in variables):
        causes = "".join(f" {notice.text}" for notice in notices[:3] if notice.severity == "warning")
        raise EmptyColumnError(
            f"There is no candidate to select from.{causes} Name at least one column that varies{hint('use')}, "
            "or fit a model without selection.",
            *(notice.columns[0] for notice in notices if notice.figures.get("state") == "empty"),
        )


def _with_types(settings: Settings, dataset: Dataset) -> Settings:
    variables = {v.name: v for v in dataset.variables} | dict.fromkeys(settings.outcome, dataset.outcome)
    types = {name: v.kind for name, v in variables.items() if v.kind != DURATION} | settings.types
    references = settings.references | {name: v.levels[v.reference] for name, v in variables.items() if v.categorical}
    return settings.replace(types=types, references=references)


# Screening: what an analyst should know about the chosen columns before the job starts.


ColumnCheck: TypeAlias = Callable[[Shaped, Settings], Iterable[Finding]]


def _of_all_rows(check: Callable[[Table, Settings], Iterable[Finding]]) -> ColumnCheck:
    return lambda shaped, settings: check(shaped.table, settings)


def _of_kept_rows(check: Callable[[Table, Settings], Iterable[Finding]]) -> ColumnCheck:
    return lambda shaped, settings: check(shaped.kept_table, settings)


# They need no dataset, and get settings that name their columns exactly. Sure remedies are applied in this order.
COLUMN_CHECKS: tuple[ColumnCheck, ...] = (
    row_findings,
    _of_kept_rows(missing_code_findings),
    _of_all_rows(several_answers_findings),
    _of_all_rows(plausible_value_findings),
    _of_all_rows(event_findings),
    _of_kept_rows(restarting_id_findings),
    _of_kept_rows(crossed_id_findings),
    lambda shaped, settings: sampling_findings(shaped.table, settings, shaped.kept_table),
    _of_all_rows(design_column_findings),
    _of_kept_rows(unit_findings),
    lambda shaped, settings: blank_findings(shaped.table, settings, shaped.kept_table),
    _of_kept_rows(shape_findings),
)


def screen_columns(shaped: Shaped, settings: Settings) -> list[Finding]:
    return [finding.under(settings) for check in COLUMN_CHECKS for finding in check(shaped, settings)]


def screen_dataset(table: Table, dataset: Dataset, settings: Settings) -> list[Finding]:
    """The findings that need the dataset. `settings` are those that came with it."""
    reported = {name for finding in design_column_findings(table, settings) for name in finding.columns}
    places = [k for k, v in enumerate(dataset.variables) if v.role != "auxiliary" and v.name not in reported]
    variables, rows = tuple(dataset.variables[k] for k in places), dataset.has_outcome
    values = np.asfortranarray(dataset.values[rows][:, places])
    relations = find_relations(values, variables, (dataset.clusters or dataset.units).take(rows))
    findings = [
        *circular_findings(settings),
        *subgroup_findings(table, dataset, settings),
        *outcome_findings(table, dataset, settings),
        *order_findings(dataset),
        *replicate_findings(dataset),
        *near_outcome_findings(table, dataset, variables, values, settings.task == "run"),
        *near_status_findings(dataset, variables, values, settings),
        *unused_levels(table, dataset, settings),
        *filter(None, (determined_finding(relation, variables, settings, table) for relation in relations)),
        *battery_findings(dataset, settings, table.columns),
        *(found for found in level_findings(table, dataset, settings) if not reported.issuperset(found.columns)),
        *distribution_findings(table, dataset, settings),
    ]
    if settings.task == "fit" and settings.errors == "robust":
        findings = [within_robust_errors(finding) for finding in findings]
    return [finding.under(settings) for finding in findings]


def _table_notices(table: Table, settings: Settings) -> list[Notice]:
    """The reader's notes, less those on unused columns and those on missing codes, which screening keeps current."""
    used = {*columns_in_use(table, settings), *formula_sources(settings)}
    unused = set(table.columns) - used
    return [
        notice
        for notice in table.notices
        if not (notice.columns and unused.issuperset(notice.columns)) and notice.code != "reading.suspected_code"
    ]


def _finding_notices(findings: Sequence[Finding]) -> list[Notice]:
    notices = []
    for kind in dict.fromkeys(finding.kind for finding in findings):
        alike = [finding for finding in findings if finding.kind == kind]
        notices += [finding.notice for finding in alike[:SPELLED_OUT]]
        if rest := [finding.columns[0] for finding in alike[SPELLED_OUT:]]:
            notices.append(say_likewise.notice(alike[0].severity, tuple(rest), {"kind": kind}))
    return notices


@wording("screening.likewise")
def say_likewise(columns: Columns, kind: str) -> str:
    return f"The same finding ({kind.replace('-', ' ')}) holds for {listing(columns, 100)}."
