"""Runs side by side: the subgroups of one job, or several runs on the same data. Each takes part by its summary."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from itertools import chain
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from miknock_core.analysis.advice import Revision, revision_notices
from miknock_core.analysis.diagnostics import diagnose
from miknock_core.analysis.result import NOTHING_TO_MOVE, Result, say_moved_after_holdout
from miknock_core.base.errors import InputError
from miknock_core.base.notices import Notice, note, warning, wording
from miknock_core.base.phrases import Columns, did_you_mean, listing
from miknock_core.design.batteries import Battery
from miknock_core.design.dataset import Dataset
from miknock_core.design.terms import NO_SHAPE, Term
from miknock_core.design.variable import Variable
from miknock_core.models.families import Family, family_of
from miknock_core.models.model import Model
from miknock_core.models.pooling import Heterogeneity, heterogeneity
from miknock_core.selection.decision import Decision
from miknock_core.settings.settings import Settings

MEASURE = ["variable", "level", "contrast"]
LISTED = 12  # subgroups in a notice


@dataclass(frozen=True)
class ComparedEffect:
    """Two effects measure the same thing only if they agree in `variable`, `level` and `contrast`."""

    variable: str
    level: str
    contrast: str  # what it is measured against, and where
    estimate: float
    std_error: float
    ci_low: float
    ci_high: float


@dataclass(frozen=True)
class FullFit:
    """A run's model of all candidates, and its warnings. They do not follow the slider.

    Every run gets the same model, so its estimates can be compared, and no selection has inflated them.
    """

    rows: int
    clusters: int | None
    icc_null: float
    icc_full: float
    effects: tuple[ComparedEffect, ...]
    warnings: tuple[Notice, ...]
    doubts: tuple[str, ...]  # the diagnostics that did not pass

    @classmethod
    def of(cls, result: Result) -> Self:
        model = _without_finds(result).refitter.fit(result.in_model(v.name for v in result.dataset.candidates))
        icc = model.variance[model.variance["component"] == "icc"]
        null, full = (float(icc[column].iloc[0]) if len(icc) else math.nan for column in ("null", "full"))
        return cls(model.rows, model.clusters, null, full, _effects_of(model, result.dataset), *_cautions(result))


def _cautions(result: Result) -> tuple[tuple[Notice, ...], tuple[str, ...]]:
    """Its warnings, and the diagnostics that did not pass."""
    warnings = tuple(notice for notice in result.notices if notice.severity == "warning")
    failed = (check for check in diagnose(result) if check.verdict != "ok")
    return warnings, tuple(
        f"{check.verdict.capitalize()} from the check '{check.title}'. {check.finding} {check.next_step}"
        for check in failed
    )


def _without_finds(result: Result) -> Result:
    """The terms that the search found differ between subgroups, and change what a coefficient means."""
    return replace(result, shape=NO_SHAPE) if result.shape.finds else result


def _effects_of(model: Model, dataset: Dataset) -> tuple[ComparedEffect, ...]:
    """Those with a standard error. A curve has none to compare, since each subgroup has its own knots."""
    curved = {term.parents[0] for term in model.terms if term.kind == "curve"}
    effects, scales = [], {battery.name: _scoring(battery) for battery in dataset.batteries if battery.scale}
    for column, row in zip(model.columns, model.slopes.to_dict("records"), strict=True):
        if row["std_error"] > 0 and math.isfinite(row["ci_low"]) and curved.isdisjoint(column.term.parents):
            level = row["level"] if isinstance(row["level"], str) else ""
            contrast = scales.get(column.name) or _contrast(model, column.name, column.term.parents)
            contrast += _of_levels(column.outcome_level, model.outcome_levels[0]) if column.outcome_level else ""
            numbers = (float(row[name]) for name in ("estimate", "std_error", "ci_low", "ci_high"))
            effects.append(ComparedEffect(row["variable"], level, contrast, *numbers))
    return tuple(effects)


def _of_levels(level: str, reference: str) -> str:
    return f", for {level} vs {reference}"


def _scoring(scale: Battery) -> str:
    """Each subgroup keys its own scales."""
    kind = "" if all(abs(key.weight) == 1 for key in scale.keys) else " standardised"
    return f"per unit of {len(scale.items)}{kind} items" + "".join(f", {item} reversed" for item in scale.reversed)


def _contrast(model: Model, name: str, parents: tuple[str, ...]) -> str:
    references = [model.references[parent] for parent in parents if parent in model.references]
    parts = [f"vs {':'.join(references)}" if references else "per unit"]
    for term in (term for term in model.terms if name in term.parents):
        if term.kind == "mean":
            parts.append("within clusters")
        else:
            parts += [f"where {other} is {model.references.get(other, 0)}" for other in term.parents if other != name]
    return ", ".join(parts)


@dataclass(frozen=True, eq=False)
class RunSummary:
    """What a comparison needs of one run. Its rows stay on disk until they are wanted, so eighty take little memory."""

    settings: Settings
    outcome: Variable
    variables: tuple[Variable, ...]
    parents: dict[str, tuple[str, ...]]  # the variables of each declared term and battery
    found: tuple[Term, ...]  # by the search
    decision: Decision | None  # none in a fit without selection
    load: Callable[[], Result]
    stored_fit: FullFit | None = None

    @classmethod
    def of(cls, result: Result, load: Callable[[], Result] | None = None, fit: FullFit | None = None) -> Self:
        """With `load`, which gives the result again, the summary does not hold on to it."""
        data = result.dataset
        outcome = Variable(**{field.name: getattr(data.outcome, field.name) for field in fields(Variable)})
        parents = {term.name: term.parents for term in data.terms} | {b.name: b.items for b in data.batteries}
        load = load or (lambda: result)
        return cls(result.settings, outcome, data.variables, parents, result.shape.found, result.decision, load, fit)

    @cached_property
    def fit(self) -> FullFit:
        """It can take a while where it is not stored, so whatever shows only the selection leaves it alone."""
        return self.stored_fit or FullFit.of(self.load())

    def at(self, threshold: float | None, pfer: float | None, fdr: float | None) -> Self:
        if self.decision is None:
            raise InputError(NOTHING_TO_MOVE)
        moved = self.decision.at(threshold, pfer, fdr)
        return replace(self, settings=moved.settings, decision=moved)

    @property
    def family(self) -> Family:
        return family_of(self.outcome)

    @property
    def candidates(self) -> tuple[str, ...]:
        return tuple(v.name for v in self.variables if v.role == "candidate")

    @property
    def selected(self) -> tuple[str, ...]:
        return self.decision.names if self.decision else self.candidates

    @property
    def titles(self) -> dict[str, str]:
        """Of the variables that can be in its model."""
        return {v.name: v.title for v in self.variables if v.role != "auxiliary"}

    @property
    def selection(self) -> pd.DataFrame:
        """As `Result.selection`. A fit has all its variables, without proportions."""
        fitted = {"variable": list(self.candidates), "proportion": np.nan, "selected": True}
        return self.decision.table() if self.decision else pd.DataFrame(fitted)

    def own_effects(self, variable: str) -> tuple[ComparedEffect, ...]:
        """In the model of its own selection and this variable."""
        if variable not in self.titles:
            return ()
        result, target = self.load(), self.settings
        result = result.at(target.threshold, target.pfer, target.fdr) if self.decision else result
        return _effects_of(_without_finds(result).refit({*self.selected, variable}), result.dataset)


@dataclass(frozen=True, eq=False, repr=False)
class RunComparison:
    """Named summaries side by side. In its tables, the column `by` has the names."""

    summaries: dict[str, RunSummary]

    noun: ClassVar[str] = "run"
    independent: ClassVar[bool] = False  # only estimates from separate rows have a mean and a heterogeneity

    @property
    def names(self) -> list[str]:
        return list(self.summaries)

    @property
    def first(self) -> RunSummary:
        return next(iter(self.summaries.values()))

    @property
    def selects(self) -> bool:
        return any(summary.decision for summary in self.summaries.values())

    @property
    def selected(self) -> dict[str, tuple[str, ...]]:
        return {name: summary.selected for name, summary in self.summaries.items()}

    @property
    def selection(self) -> pd.DataFrame:
        """`by`, then each one's `Result.selection`. A fit has all its variables, without proportions."""
        return self._selection.copy()

    @cached_property
    def _selection(self) -> pd.DataFrame:
        tables = {name: summary.selection for name, summary in self.summaries.items()}
        return pd.concat(tables, names=["by"]).reset_index("by").reset_index(drop=True)

    @property
    def overview(self) -> pd.DataFrame:
        """by, rows, clusters, selected, icc_null, icc_full, warnings."""
        rows = [
            (name, fit.rows, fit.clusters, len(summary.selected), fit.icc_null, fit.icc_full)
            + (len(fit.warnings) + len(fit.doubts),)
            for name, summary in self.summaries.items()
            for fit in [summary.fit]
        ]
        columns = ["by", "rows", "clusters", "selected", "icc_null", "icc_full", "warnings"]
        counts = dict.fromkeys(["rows", "clusters", "selected", "warnings"], "Int64")
        return pd.DataFrame(rows, columns=columns).astype(counts)

    @cached_property
    def titles(self) -> dict[str, str]:
        """Of every variable that can be in some model."""
        return {name: title for summary in self.summaries.values() for name, title in summary.titles.items()}

    @cached_property
    def estimated(self) -> tuple[str, ...]:
        """The variables, terms and scales that have an effect in some model of all candidates."""
        return tuple(dict.fromkeys(e.variable for summary in self.summaries.values() for e in summary.fit.effects))

    def effects(self, variable: str | None = None, own_models: bool = False) -> pd.DataFrame:
        """by, variable, level, contrast, estimate, std_error, ci_low, ci_high, selected.

        Each is adjusted for all the candidates. With `own_models`, one variable is instead added to each one's own
        selection, which takes a refit in each.
        """
        known = {*self.titles, *self.estimated}
        if (variable is not None or own_models) and variable not in (self.titles if own_models else known):
            advice = did_you_mean(str(variable), sorted(known))
            raise InputError(f"No {self.noun} has a variable {variable!r}.{advice}")
        rows, choices = [], any(summary.outcome.kind == "nominal" for summary in self.summaries.values())
        for name, summary in self.summaries.items():
            left_out, levels = set(summary.candidates) - set(summary.selected), summary.outcome.levels
            # Where only two of a nominal outcome's levels occur, their logit is one of its equations.
            pair = _of_levels(*levels[::-1]) if choices and len(levels) == 2 else ""
            for effect in summary.own_effects(str(variable)) if own_models else summary.fit.effects:
                if variable in (None, effect.variable):
                    kept = left_out.isdisjoint(summary.parents.get(effect.variable, [effect.variable]))
                    rows.append({"by": name, **vars(effect), "contrast": effect.contrast + pair, "selected": kept})
        return pd.DataFrame(rows, columns=["by", *(field.name for field in fields(ComparedEffect)), "selected"])


@dataclass(frozen=True, eq=False, repr=False)
class Subgroups(RunComparison, Mapping[str, Result]):
    """A run with `by`. It maps the name of each subgroup that was analysed to its Result."""

    settings: Settings  # at the current threshold and target
    folders: dict[str, str]  # inside the run's, by name; none if the run is only in memory
    skipped: dict[str, str]  # the subgroups that could not be analysed, each with the reason
    run_notices: tuple[Notice, ...] = ()
    planned: Settings | None = None  # the settings of the run itself, once `at` has moved them
    revisions: tuple[Revision, ...] = ()  # of the release that made it

    noun: ClassVar[str] = "subgroup"
    independent: ClassVar[bool] = True
    __eq__, __hash__ = object.__eq__, object.__hash__  # a Mapping's would load every subgroup

    def __iter__(self) -> Iterator[str]:
        return iter(self.summaries)

    def __len__(self) -> int:
        return len(self.summaries)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __getitem__(self, name: str) -> Result:
        if name not in self:
            unknown = f"There is no subgroup {name!r}.{did_you_mean(str(name), self.names)}"
            raise KeyError(self.skipped.get(name, unknown))
        result, target = self.summaries[name].load(), self.settings
        return result if self.planned is None else result.at(target.threshold, target.pfer, target.fdr)

    def at(self, threshold: float | None = None, pfer: float | None = None, fdr: float | None = None) -> "Subgroups":
        """Every subgroup at another threshold or error target."""
        if (threshold, pfer, fdr) == (None, None, None):
            return self
        summaries = {name: summary.at(threshold, pfer, fdr) for name, summary in self.summaries.items()}
        moved, planned = self.settings.with_target(threshold, pfer, fdr), self.planned or self.settings
        return replace(self, summaries=summaries, settings=moved, planned=None if moved == planned else planned)

    @property
    def overview(self) -> pd.DataFrame:
        """One row a subgroup: by, folder, rows, clusters, selected, icc_null, icc_full, warnings, problem."""
        names = [*self.summaries, *self.skipped]
        table = super().overview.set_index("by").reindex(names).reset_index()
        table.insert(1, "folder", [self.folders.get(name, "") for name in names])
        return table.assign(problem=[self.skipped.get(name, "") for name in names])

    @property
    def heterogeneity(self) -> pd.DataFrame:
        """variable, level, contrast, subgroups, mean, mean_low, mean_high, tau, i_squared, q, p_value."""
        return heterogeneity_table(self.effects())

    @cached_property
    def cautions(self) -> dict[str, tuple[Notice | str, ...]]:
        """Each subgroup's warnings and doubtful diagnostics. At a moved target, that takes a refit in each."""
        if self.planned is None:
            return {name: (*each.fit.warnings, *each.fit.doubts) for name, each in self.summaries.items()}
        return {name: tuple(chain(*_cautions(result))) for name, result in self.items()}

    @cached_property
    def lacking(self) -> dict[tuple[str, str | None], list[str]]:
        """(variable, level or None) -> the subgroups without it, where others have it."""
        levels = {
            name: {v.name: v.levels for v in (summary.outcome, *summary.variables)}
            for name, summary in self.summaries.items()
        }
        wanted: dict[str, dict[str, None]] = {}
        for own in levels.values():
            for variable, found in own.items():
                wanted.setdefault(variable, {}).update(dict.fromkeys(found))
        lacking: dict[tuple[str, str | None], list[str]] = {}
        for variable, every in wanted.items():
            for name, own in levels.items():
                for level in [level for level in every if level not in own[variable]] if variable in own else [None]:
                    lacking.setdefault((variable, level), []).append(name)
        return lacking

    @property
    def notices(self) -> tuple[Notice, ...]:
        """On the whole job. Each subgroup's Result has its own."""
        found = [*self.run_notices, *revision_notices(self.revisions, self.settings, self.planned)]
        reasons: dict[str, list[str]] = {}
        for name, reason in self.skipped.items():
            reasons.setdefault(reason, []).append(name)
        found += [warning(say_skipped, names=names, reason=reason) for reason, names in reasons.items()]
        for (variable, level), names in self.lacking.items():
            found.append(note(say_lacking, variable, level=level, names=names))
        if self.planned is not None and self.settings.holdout:
            found.append(warning(say_moved_after_holdout))
        return tuple(found)

    def __repr__(self) -> str:
        outcome, count = self.first.outcome.name, len(self) + len(self.skipped)
        return f"<Subgroups of {self.settings.task} on '{outcome}': {len(self)} of {count} analysed>"


@wording("subgroups.skipped")
def say_skipped(_: Columns, names: Columns, reason: str) -> str:
    return f"{listing(names, LISTED)} could not be analysed. {reason}"


@wording("subgroups.lacking")
def say_lacking(columns: Columns, level: str | None, names: Columns) -> str:
    if level is None:
        return f"'{columns[0]}' is empty or constant in {listing(names, LISTED)}, and is left out there."
    return f"Level '{level}' of '{columns[0]}' does not occur in {listing(names, LISTED)}."


def heterogeneity_table(effects: pd.DataFrame) -> pd.DataFrame:
    rows = [
        (*measure, *asdict(heterogeneity(alike["estimate"].to_numpy(), alike["std_error"].to_numpy())).values())
        for measure, alike in effects.groupby(MEASURE, sort=False)
    ]
    return pd.DataFrame(rows, columns=[*MEASURE, *(field.name for field in fields(Heterogeneity))])
