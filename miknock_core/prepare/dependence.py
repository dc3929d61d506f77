"""Predictors that nearly are the outcome, or that other predictors determine."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from miknock_core.base.arrays import Array
from miknock_core.base.doors import hint
from miknock_core.base.notices import Notice, warning, wording
from miknock_core.base.phrases import Columns, listing
from miknock_core.data.formulas import FormulaError, parse
from miknock_core.data.plausible_values import plausible_values_among
from miknock_core.data.table import Table
from miknock_core.design.dataset import Dataset
from miknock_core.design.grouping import Grouping
from miknock_core.design.variable import Variable
from miknock_core.prepare.batteries import as_one_battery
from miknock_core.prepare.findings import Finding, leave_out, pairwise_correlation, pairwise_scores, screened_rows
from miknock_core.prepare.status import indicators
from miknock_core.settings.declarations import listed
from miknock_core.settings.settings import Names, Settings

# Predictors that a formula, or their values, tie to the outcome.

NEAR_OUTCOME = 0.85  # as a correlation; an earlier test of the same subject is usually near 0.7
EXACT_OUTCOME, ROUNDED_OUTCOME = 0.999999, 0.998  # shares of its variance: without rounding, and with
MOST_AT_ONCE = 150  # columns in one regression; among more, a stepwise search looks for it


def circular_findings(settings: Settings) -> list[Finding]:
    outcome = (*settings.outcome, *listed(settings.event))
    sources = [name for name in settings.use or () if name in _sources(settings, outcome)]
    predictors = (*(settings.use or ()), *settings.always)
    echoes = [name for name in predictors if not _sources(settings, (name,)).isdisjoint(outcome)]
    computed = settings.event if settings.event and _sources(settings, (settings.event,)) & {*sources} else outcome[0]
    notices = (
        warning(say_outcome_sources, *sources, outcome=computed),
        warning(say_from_outcome, *echoes),
    )
    return [Finding("gives-outcome", notice, (leave_out(*notice.columns),)) for notice in notices if notice.columns]


@wording("shaping.outcome_sources")
def say_outcome_sources(columns: Columns, outcome: str) -> str:
    return (
        f"The outcome '{outcome}' is computed from {listing(columns)}, which therefore predict it by construction. "
        "Leave them out, unless you mean to adjust for one, such as a baseline."
    )


@wording("shaping.from_outcome")
def say_from_outcome(columns: Columns) -> str:
    return f"Computed from the outcome, and so predicting it by construction: {listing(columns)}. Leave them out."


def _sources(settings: Settings, names: tuple[str, ...]) -> set[str]:
    found: set[str] = set()
    waiting = list(names)
    while waiting:
        if formula := settings.derive.get(waiting.pop()):
            with suppress(FormulaError):
                waiting += (new := set(parse(formula).columns) - found)
                found |= new
    return found


def near_outcome_findings(
    table: Table, dataset: Dataset, variables: tuple[Variable, ...], values: Array, selecting: bool
) -> list[Finding]:
    findings, outcome = [], dataset.outcome.values[dataset.has_outcome, 0]
    if dataset.outcome.unordered:  # numbered as they come, so that the order of the levels decides nothing
        outcome = pd.factorize(outcome)[0].astype(float)
    if plausible := plausible_values_among(table, (variable.name for variable in variables)):
        notice = warning(say_plausible_predictors, *plausible)
        findings.append(Finding("gives-outcome", notice, (leave_out(*plausible),)))
    for variable, column in zip(variables, values.T, strict=True):
        seen = ~np.isnan(column)
        if variable.name not in plausible and (
            near := _closeness(variable, column[seen], dataset.outcome, outcome[seen])
        ):
            kind = "near-outcome" if near.code == "screening.like_outcome" else "gives-outcome"
            if kind == "gives-outcome" and variable.role == "candidate" and selecting:
                banded = near.code == "screening.follows_outcome" and variable.categorical
                if banded and _is_banded(column[seen], outcome[seen]):
                    kind = "outcome-bands"
            findings.append(Finding(kind, near, (leave_out(variable.name),)))
    named = {name for finding in findings if finding.stance != "neither" for name in finding.columns}
    for names in _determining(values, variables, outcome, named):
        singly = map(leave_out, names) if len(names) == 2 else ()  # a change's baseline is a fair predictor
        findings.append(Finding("gives-outcome", warning(say_give_outcome, *names), (leave_out(*names), *singly)))
    return findings


def near_status_findings(
    dataset: Dataset, variables: tuple[Variable, ...], values: Array, settings: Settings
) -> Iterator[Finding]:
    """A predictor that gives a time's status away, such as the cause of death, is known only at the end."""
    asked = {name for finding in circular_findings(settings) for name in finding.columns}
    for status in dataset.outcome.columns[1:]:
        events = status.values[dataset.has_outcome, 0]
        for variable, column in zip(variables, values.T, strict=True):
            near = _closeness(variable, column[seen := ~np.isnan(column)], status, events[seen])
            if near and near.code != "screening.like_outcome" and variable.name not in asked:
                yield Finding("gives-outcome", near, (leave_out(variable.name),))


def _determining(values: Array, variables: tuple[Variable, ...], outcome: Array, named: set[str]) -> Iterator[Names]:
    """Sets of predictors of which the outcome is a weighted sum, a product or a ratio. No two overlap."""
    rows, target = screened_rows(len(values)), len(variables)
    values, variables = np.asfortranarray(np.c_[values[rows], outcome[rows]]), (*variables, Variable("", "continuous"))
    scores, _, owners = _scores(values, variables)
    data, pool = _Data(values, variables, rows, scores, owners), np.array([v.name not in named for v in variables])
    pool[target] = False

    def exact(sources: list[int]) -> bool:
        rows, _, explained, width = _regress(data, target, sources)
        return _is_exact(explained, values[rows, target], len(sources)) and len(rows) > 2 * width + LEAST_ROWS

    while pool.any():
        sources = np.flatnonzero(pool).tolist()
        if sum(len(variables[k].levels) or 1 for k in sources) > MOST_AT_ONCE or not exact(sources):
            sources = list(relation.sources) if (relation := _linear(data, target, pool, keep_all=True)) else []
            if not exact(sources):
                yield from _factors(data, pool)
                return
        # The least related go first, so that the parts of a total stay.
        strength = np.bincount(owners, (scores[:, -1] @ scores) ** 2) / np.bincount(owners)
        for source in sorted(sources, key=lambda k: (not variables[k].levels[2:], strength[k])):
            if exact(rest := [other for other in sources if other != source]):
                sources = rest
        yield tuple(variables[k].name for k in sources)
        pool[sources] = False


def _factors(data: "_Data", pool: Array) -> Iterator[Names]:
    """Pairs whose interaction would fit the outcome, the last column, exactly."""
    places = np.flatnonzero(pool & [not variable.categorical for variable in data.variables])[:MOST_AT_ONCE]
    x, y = data.values[:, places], data.values[:, -1:]
    pairs = [*places[np.argwhere(np.triu(_in_proportion(x, x, y)))]]
    pairs += [*places[np.argwhere(_in_proportion(x, 1 / np.where(np.abs(x) > 1e-60, x, np.nan), y))]]
    factors = np.flatnonzero(pool & [0 < len(v.levels) <= MOST_TERMS for v in data.variables])[:MOST_AT_ONCE]
    for k, lines in zip(factors, _lines_by_level(x, data.values[:, factors], y), strict=True):
        pairs += [(place, k) for place in places[lines]]
    named: set[int] = set()
    for pair in pairs:
        if named.isdisjoint(pair):
            named.update(pair)
            yield tuple(dict.fromkeys(data.variables[k].name for k in pair))


def _scaled(x: Array) -> tuple[Array, Array]:
    """At most 1 in size and 0 in a gap; and which cells are observed."""
    seen = ~np.isnan(x)
    x = np.where(seen, x, 0)
    return x / np.abs(x).max(axis=0, initial=1e-60), seen * 1.0


def _in_proportion(first: Array, second: Array, y: Array) -> Array:
    """For each column of the first and each of the second, whether their product is in proportion to y."""
    (a, has_a), (b, has_b), (y, _) = _scaled(first), _scaled(second), _scaled(y)
    counts, squares = has_a.T @ has_b, (has_a * y**2).T @ has_b
    left = squares - ((a * y).T @ b) ** 2 / np.maximum((a**2).T @ b**2, 1e-300)
    spread = squares - ((has_a * y).T @ has_b) ** 2 / np.maximum(counts, 1)
    return np.asarray((counts > 2 * LEAST_ROWS) & (left < (1 - EXACT_OUTCOME) * spread) & (spread > 1e-9 * squares))


def _lines_by_level(x: Array, factors: Array, y: Array) -> Iterator[Array]:
    """For each factor and column, whether y is a line in it within each level, as a real price in a nominal one."""
    (x, seen), (y, _) = _scaled(x), _scaled(y - y.mean())
    squares = x**2
    for codes in factors.T:
        marks = (codes == np.unique(codes[~np.isnan(codes)])[:, None]) * 1.0
        powers = np.vstack([marks, marks * y.T, marks * y.T**2])
        (rows, sy, syy), (sx, sxy) = np.split(powers @ seen, 3), np.split(powers[: 2 * len(marks)] @ x, 2)
        each = np.maximum(rows, 1)
        xx, xy, yy = marks @ squares - sx**2 / each, sxy - sx * sy / each, syy - sy**2 / each
        left, spread = (yy - xy**2 / np.maximum(xx, 1e-12)).sum(0), yy.sum(0)
        enough = rows.sum(0) > 2 * (len(marks) + LEAST_ROWS)
        yield enough & (left < (1 - EXACT_OUTCOME) * spread) & (spread > 1e-9)


def _is_exact(explained: float, outcome: Array, parts: int) -> bool:
    """Whether no more is left than the rounding of the outcome and of its parts would leave."""
    if explained < ROUNDED_OUTCOME:
        return False
    rounding = np.diff(np.unique(outcome)).min() ** 2 / 12
    return explained > EXACT_OUTCOME or bool((1 - explained) * outcome.var() < 1.2 * min(parts + 1, 4) * rounding)


def _is_banded(bands: Array, outcome: Array) -> bool:
    """Whether rows crowd each cut from both sides. Groups that truly differ so much would thin out, or leave a gap."""
    distinct, first = np.unique(outcome, return_index=True)
    cuts, groups = np.flatnonzero(np.diff(bands[first])), Grouping(np.unique(bands, return_inverse=True)[1])
    near = (outcome - groups.spread(groups.means(outcome))).std() / 4
    low, high = distinct[cuts, None], distinct[cuts + 1, None]
    below, above = (outcome <= low) & (outcome >= low - near), (outcome >= high) & (outcome <= high + near)
    seamless = (high - low).max() <= max(near, 1.01 * np.diff(distinct).min())
    return bool(seamless and len(distinct) > 2 * groups.count and min(*below.sum(1), *above.sum(1)) >= LEAST_ROWS)


@wording("screening.give_outcome")
def say_give_outcome(columns: Columns) -> str:
    return f"The outcome can be computed from {listing(columns)}, so a model with them explains nothing."


@wording("screening.plausible_predictors")
def say_plausible_predictors(columns: Columns) -> str:
    return (
        f"Plausible values among the predictors: {listing(columns)}. They are draws of a score, usually from the "
        "same test as the outcome, and would crowd out the other predictors. Leave them out unless that is meant."
    )


def _closeness(variable: Variable, x: Array, outcome: Variable, y: Array) -> Notice | None:
    width = len(variable.levels) or 2
    if len(x) < width + 2 * LEAST_ROWS or not np.ptp(y) or not np.ptp(x):
        return None
    if outcome.kind == "nominal" and not variable.categorical:  # its levels in the order of their means
        codes = np.unique(y, return_inverse=True)[1]
        y = np.argsort(np.argsort(Grouping(codes).means(x)))[codes].astype(float)
    numbers = indicators(y) if outcome.kind == "nominal" and variable.categorical else y[None]
    centred = numbers - numbers.mean(1, keepdims=True)
    if variable.categorical:
        codes = x.astype(np.intp)
        explained = sum((np.bincount(codes, each) ** 2 / np.maximum(np.bincount(codes), 1)).sum() for each in centred)
    else:
        explained = ((x - x.mean()) @ centred[0]) ** 2 / (x.var() * len(x))
    share = 1 - (1 - explained / (centred**2).sum()) * (len(x) - 1) / (len(x) - width)
    if share < 0.1:
        return None
    # Two series that grow with every row are in one order, whatever they measure.
    series = not (variable.categorical or outcome.categorical) and bool((np.diff(y) > 0).all())
    exact = len(numbers) == 1 and _is_exact(share, y, 1)
    if exact or (not series and is_function_of(y, x, outcome.categorical, variable.categorical)):
        return warning(say_gives_outcome, variable.name)
    if not (outcome.categorical or series) and is_function_of(x, y, variable.categorical, False):
        return warning(say_follows_outcome, variable.name)
    return warning(say_like_outcome, variable.name, correlation=np.sqrt(share)) if share >= NEAR_OUTCOME**2 else None


_NEAR = "Column '{}' nearly is the outcome ({}). If it measures the same thing, leave it out."


@wording("screening.like_outcome")
def say_like_outcome(columns: Columns, correlation: float) -> str:
    return _NEAR.format(columns[0], f"correlation {correlation:.2f}")


@wording("screening.gives_outcome")
def say_gives_outcome(columns: Columns) -> str:
    return _NEAR.format(columns[0], "the outcome follows from it")


@wording("screening.follows_outcome")
def say_follows_outcome(columns: Columns) -> str:
    return _NEAR.format(columns[0], "it follows from the outcome")


# Predictors that others determine. A quick pass over correlations names suspects; their complete rows decide.

DETERMINED = 0.95  # the share of variance explained, past which a knockoff is nearly a copy
SUSPECT = 0.8
RELATED = 0.3  # a pair this correlated is tested for a curved or stepped relation
MOST_TERMS = 30
MOST_INDICATORS = 12
LEAST_ROWS = 10
BATCH = 128
LOG_CHANCE = np.log(1e-3)


@dataclass(frozen=True)
class Relation:
    target: int
    sources: tuple[int, ...]
    explained: float


@dataclass(frozen=True)
class _Data:
    values: Array
    variables: tuple[Variable, ...]
    units: Array  # each row's cluster, or the row itself
    scores: Array  # standardised, zero where missing; a nominal variable has one column a level
    owners: Array


def determined_finding(
    relation: Relation, variables: tuple[Variable, ...], settings: Settings, table: Table
) -> Finding | None:
    target, sources = variables[relation.target].name, tuple(variables[k].name for k in relation.sources)
    names = (target, *sources)
    if len(sources) == 1 and (rule := settings.not_asked.get(sources[0])) and target in parse(rule).columns:
        return None  # a filter question and its follow-up have an effect each
    if (joining := as_one_battery(names, settings, table.columns)) and any(
        set(names) <= set(items) for items in settings.groups.values()
    ):
        return None
    figures = {"explained": relation.explained, "task": settings.task, "battery": joining is not None}
    notice = warning(say_determined, *names, **figures)
    items = leave_out(*sources, label=f"Leave out its {len(sources)} items" if len(sources) > 1 else "")
    return Finding("determined", notice, (*filter(None, [joining]), leave_out(target), items))


_EXACT = 0.995


@wording("screening.determined")
def say_determined(columns: Columns, explained: float, task: str, battery: bool = False) -> str:
    target, *sources = columns
    how = "is determined" if explained > _EXACT else f"is almost determined ({explained:.0%} of its variance)"
    harm = "Knockoffs cannot tell them apart, so all may be missed"
    if task == "fit":
        harm = "The model cannot tell their effects apart"
    others = f"'{sources[0]}'" if len(sources) == 1 else "those it comes from"
    leave = f"Test them as one battery{hint('groups')}, or leave" if battery else "Leave"
    return f"Column '{target}' {how} by {listing(sources)}. {harm}. {leave} out '{target}' or {others}."


def find_relations(values: Array, variables: tuple[Variable, ...], units: Grouping) -> list[Relation]:
    """Leaving out every target would end the dependence, so no relation is reported twice."""
    if len(variables) < 2:
        return []
    rows = screened_rows(len(values))
    values = np.asfortranarray(values[rows])
    scores, seen, owners = _scores(values, variables)
    data = _Data(values, variables, units.codes[rows], scores, owners)
    correlation = pairwise_correlation(scores, seen)
    strength = _by_variable(np.where(owners[:, None] == owners, 0, np.abs(correlation)), owners)
    explained = np.bincount(owners, _explained(correlation, owners, seen.sum(0))) / np.bincount(owners)
    pool, relations = np.ones(len(variables), dtype=bool), []
    for target in reversed(range(len(variables))):  # of two copies, the later one is named as the copy
        partner = int(np.argmax(strength[target] * pool))
        if pool[partner] and strength[target, partner] > RELATED and _follows(data, target, partner):
            relations.append(Relation(target, (partner,), 1.0))
            pool[target] = False
    # A scale correlates with all its items, so it comes before them and is named as the target.
    for target in np.argsort(-np.sort(strength**2)[:, -MOST_TERMS:].sum(1).round(4), kind="stable").tolist():
        if pool[target] and explained[target] > SUSPECT and (relation := _linear(data, target, pool)):
            relations.append(relation)
            pool[target] = False
    return sorted(relations, key=lambda relation: relation.target)


def is_function_of(target: Array, source: Array, target_categorical: bool, source_categorical: bool) -> bool:
    """Whether the target is a recoding of a categorical source, or bands or a monotone curve of a continuous one."""
    order = np.argsort(source)
    steps, tied = np.diff(target[order]), np.diff(source[order]) == 0
    if not steps.any() or steps[tied].any():
        return False
    if source_categorical:
        return True
    if target_categorical:
        return bool(np.count_nonzero(steps) == len(np.unique(target)) - 1)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _scores(values: Array, variables: tuple[Variable, ...]) -> tuple[Array, Array, Array]:
    blocks = []
    for column, variable in zip(values.T, variables, strict=True):
        if variable.kind == "nominal":
            counts = np.bincount(column[~np.isnan(column)].astype(np.intp), minlength=1)
            blocks.append((column[:, None] == np.argsort(-counts, kind="stable")[:MOST_INDICATORS]).astype(float))
        else:
            blocks.append(column[:, None])
    owners = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    return *pairwise_scores(np.hstack(blocks), ~np.isnan(values)[:, owners]), owners


def _by_variable(matrix: Array, owners: Array) -> Array:
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    return np.maximum.reduceat(np.maximum.reduceat(matrix, starts, axis=0), starts, axis=1)


def _explained(correlation: Array, owners: Array, counts: Array) -> Array:
    """The share of each column that forward selection explains, stopping at the first step that chance would give."""
    left = np.ones(len(owners))
    for start in range(0, len(owners), BATCH):
        targets = np.arange(start, min(start + BATCH, len(owners)))
        covariance, variance = correlation[targets], (owners[targets, None] != owners).astype(np.float32)
        basis = np.empty((len(targets), 0, len(owners)), dtype=np.float32)
        while len(targets) and basis.shape[1] < MOST_TERMS:
            gains = np.where(variance > 0.02, covariance**2 / np.maximum(variance, 0.02), 0)
            each, best = np.arange(len(targets)), gains.argmax(1)
            gain, size = gains[each, best], np.sqrt(np.maximum(variance[each, best], 0.02))[:, None]
            real = _beyond_chance(gain / left[targets], counts[targets], len(owners))
            left[targets[real]] -= gain[real]
            step = (correlation[best] - np.einsum("tk,tkc->tc", basis[each, :, best], basis)) / size
            covariance, variance = covariance - step * covariance[each, best][:, None] / size, variance - step**2
            going = real & (left[targets] > 1 - SUSPECT)
            basis = np.concatenate([basis[going], step[going, None]], axis=1)
            targets, covariance, variance = targets[going], covariance[going], variance[going]
    return 1 - left


def _beyond_chance(share: Array | float, rows: Array | int, choices: int) -> Array:
    return np.asarray(-rows * np.log(np.maximum(1 - share, 1e-12)) > 2 * np.log(choices) + 2)


def _complete(data: _Data, members: list[int]) -> Array:
    return np.flatnonzero(~np.isnan(data.values[:, members]).any(1))


def _follows(data: _Data, target: int, source: int) -> bool:
    rows = _complete(data, [target, source])
    y, x = data.values[rows, target], data.values[rows, source]
    categorical = data.variables[target].categorical, data.variables[source].categorical
    if len(rows) < LEAST_ROWS or not is_function_of(y, x, *categorical):
        return False
    twins = len(np.unique(x)) == len(np.unique(y))
    if twins and len(rows) == len(data.values) and all(categorical):
        return True  # copies in every row cannot be told apart, by chance or not
    return _convincing(data, Relation(target, (source,), 1.0), rows, len(data.variables[source].levels) or 2)


def _linear(data: _Data, target: int, pool: Array, keep_all: bool = False) -> Relation | None:
    sources: list[int] = []
    open_columns = pool[data.owners] & (data.owners != target)
    rows, residuals, explained, width = _regress(data, target, sources)
    while explained < 0.9999 and len(sources) < MOST_TERMS and open_columns.any():
        spread = np.zeros((residuals.shape[1], len(data.scores)), dtype=np.float32)
        spread[:, rows] = residuals.T
        best = int(data.owners[np.argmax(np.where(open_columns, ((spread @ data.scores) ** 2).sum(0), -1))])
        trial = _regress(data, target, [*sources, best])
        if not _beyond_chance((trial[2] - explained) / (1 - explained), len(trial[0]), len(pool)):
            break
        sources.append(best)
        open_columns &= data.owners != best
        rows, residuals, explained, width = trial
    if explained < DETERMINED:
        return None
    for source in () if keep_all else list(sources):
        trial = _regress(data, target, [other for other in sources if other != source])
        if trial[2] >= DETERMINED and 1 - trial[2] < 1.2 * (1 - explained) + 1e-3:
            sources.remove(source)
            rows, _, explained, width = trial
    relation = Relation(target, tuple(sorted(sources)), explained)
    return relation if _convincing(data, relation, rows, width) else None


def _regress(data: _Data, target: int, sources: list[int]) -> tuple[Array, Array, float, int]:
    """The complete rows, the residuals, the adjusted share explained and the number of coefficients."""
    rows = _complete(data, [target, *sources])

    def block(index: int, categorical: bool) -> Array:
        column = data.values[rows, index][:, None]
        if categorical:
            column = (column == np.arange(len(data.variables[index].levels))).astype(float)
        centred = column - column.sum(0) / max(len(rows), 1)
        return centred / (np.abs(centred).max(initial=0) or 1)

    y = block(target, data.variables[target].kind == "nominal")
    x = np.hstack([y[:, :0], *(block(k, data.variables[k].categorical) for k in sources)])
    if not sources or len(rows) < LEAST_ROWS or not y.any():
        return rows, y, 0.0, 1
    slopes, _, rank, _ = np.linalg.lstsq(x.T @ x, x.T @ y, rcond=1e-12)
    residuals, freedom = y - x @ slopes, len(rows) - rank - 1
    unexplained = (residuals**2).sum() / (y**2).sum() * (len(rows) - 1) / freedom if freedom > 0 else 1.0
    return rows, residuals, float(1 - unexplained), int(rank) + 1


def _convincing(data: _Data, relation: Relation, rows: Array, width: int) -> bool:
    """Whether a search through all sets of this size would rarely find such a fit in unrelated columns."""
    if data.variables[relation.target].cluster_level:
        rows = rows[np.unique(data.units[rows], return_index=True)[1]]
    shares = np.unique(data.values[rows, relation.target], return_counts=True)[1] / len(rows)
    # Few or lopsided levels match by luck more easily than a continuous variable does.
    surprise = min(-np.log(max(1 - relation.explained, 1e-12)) / 2, -(shares * np.log(shares)).sum())
    searched = (len(relation.sources) + 1) * np.log(len(data.variables))
    return bool(searched - (len(rows) - width) * surprise < LOG_CHANCE)
