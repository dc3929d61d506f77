"""A finished analysis, which can be re-thresholded and refitted without running again."""

import platform
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from importlib.metadata import version
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from miknock_core import __version__
from miknock_core.analysis import advice, describing, explaining, exposure
from miknock_core.analysis.hurdles import contenders, hurdles_of
from miknock_core.analysis.predicting import new_file
from miknock_core.base.arrays import Array
from miknock_core.base.errors import InputError
from miknock_core.base.notices import Notice, warning, wording
from miknock_core.base.phrases import Columns
from miknock_core.data.frames import ArrowFrame
from miknock_core.data.table import Table
from miknock_core.design.batteries import reliability, scales_of, with_scores
from miknock_core.design.dataset import Dataset
from miknock_core.design.holdout import estimation_part
from miknock_core.design.terms import NO_SHAPE, Shape
from miknock_core.design.variable import Variable
from miknock_core.imputation.plan import ImputationPlan
from miknock_core.models.after_selection import Hurdles, allowing_for, joint_p_value
from miknock_core.models.effects import survival_curves
from miknock_core.models.families import Family, family_of
from miknock_core.models.model import Estimates, Model, copied
from miknock_core.models.prediction import linear_predictor
from miknock_core.models.refit import Refitter
from miknock_core.prepare.new_rows import read_new_frame
from miknock_core.selection.decision import Decision, StoredDecision, decide
from miknock_core.selection.evidence import Evidence
from miknock_core.settings.settings import Settings

NOTHING_TO_MOVE = "This is a fit without selection, so it has no threshold or error target to move."


@cache
def _versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "numba", "pandas")}
    return {"miknock": __version__, "Python": platform.python_version(), **libraries}


@dataclass(frozen=True)
class Account:
    """The sentences of the methods text on what a run did, as far as no threshold or error target bears on them."""

    imputation: tuple[str, ...]
    selection: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    settings: Settings  # with defaults filled in, at the current threshold and target
    dataset: Dataset
    fills: Array  # (imputations, missing cells); `dataset.completed` takes one row
    traces: Array  # (imputations, sweeps, variables) mean of the imputed cells; NaN where there are none
    evidence: Evidence | None = None  # none in a fit without selection
    shape: Shape = NO_SHAPE  # what the search for terms found
    held_out: Array | None = None  # (rows,) true for rows kept out of selection; the model uses only these
    run_notices: tuple[Notice, ...] = ()
    plan: ImputationPlan = ImputationPlan()  # of the chains; a copula has it only for the sensitivity analysis
    versions: dict[str, str] = field(default_factory=lambda: dict(_versions()))  # of the software that made the run
    planned: Settings | None = None  # the settings of the run itself, once `at` has moved them
    # Only a run that was opened from its folder has these.
    decided: StoredDecision | None = None
    account: Account | None = None
    revisions: tuple[advice.Revision, ...] = ()  # of the release that made it

    def at(self, threshold: float | None = None, pfer: float | None = None, fdr: float | None = None) -> "Result":
        """The same run at another threshold or error target."""
        if (threshold, pfer, fdr) == (None, None, None):
            return self
        if self.evidence is None:
            raise InputError(NOTHING_TO_MOVE)
        moved, planned = self.settings.with_target(threshold, pfer, fdr), self.planned or self.settings
        result = replace(self, settings=moved, planned=None if moved == planned else planned)
        vars(result)["refitter"] = self.refitter  # the data are the same, so every threshold uses one cache of fits
        if (pfer, fdr) == (None, None):
            vars(result)["_contenders"] = self._contenders
        return result

    @property
    def family(self) -> Family:
        return family_of(self.dataset.outcome)

    @cached_property
    def decision(self) -> Decision | None:
        """The evidence at the current threshold and target. Whatever shows the selection takes this."""
        return None if self.evidence is None else decide(self.evidence, self.settings, self.decided)

    @property
    def fitted_after_selection(self) -> bool:
        """Whether the rows that the model is fitted on also chose its variables. Its intervals then allow for that.

        An exposure had nothing to pass, and the variables that adjust its effect are no findings.
        """
        return self.evidence is not None and self.held_out is None and not self.settings.effect_of

    @property
    def selected(self) -> tuple[str, ...]:
        """The candidates in the model; for `fit`, all of them."""
        return self.decision.names if self.decision else tuple(v.name for v in self.dataset.candidates)

    @property
    def selection(self) -> pd.DataFrame | None:
        """By candidate: variable, proportion, selected, [e_value,] mc_error, measured_at, label, selected_by."""
        return None if self.decision is None else self.decision.table()

    @property
    def groups(self) -> pd.DataFrame | None:
        """As `selection`, by battery: group, proportion, selected, and so on. None without batteries."""
        return None if self.decision is None else self.decision.battery_table()

    @cached_property
    def estimation_data(self) -> Dataset:
        """The rows that the model is fitted on, and those that only helped to impute them."""
        return self.dataset if self.held_out is None else estimation_part(self.dataset, self.held_out)

    @cached_property
    def alphas(self) -> dict[str, float]:
        """Each scale's reliability."""
        return {scale.name: reliability(scale, self.dataset, self.fills) for scale in scales_of(self.dataset)}

    @property
    def scales(self) -> pd.DataFrame | None:
        """By scale: scale, items, alpha, reversed. None without scales."""
        rows = [(s.name, len(s.items), self.alphas[s.name], ", ".join(s.reversed)) for s in scales_of(self.dataset)]
        return pd.DataFrame(rows, columns=["scale", "items", "alpha", "reversed"]) if rows else None

    @property
    def variables(self) -> dict[str, Variable]:
        """By name, with the scales' scores."""
        return {variable.name: variable for variable in self.refitter.dataset.variables}

    @property
    def estimation_fills(self) -> Array:
        """`fills` for the gaps of `estimation_data`."""
        return self.fills if self.held_out is None else self.fills[:, self.dataset.fills_of(self.held_out)]

    @cached_property
    def refitter(self) -> Refitter:
        """Fits models on the estimation rows: the held-out ones, or else all. Not a field, so `replace` drops it."""
        return Refitter(self.estimation_data.with_terms(self.shape.found), self.estimation_fills)

    def refit(self, variables: Iterable[str]) -> Model:
        """The model with these candidates or batteries, and the always-kept variables.

        The selected set's intervals allow for the selection. Any other set is taken as chosen beforehand.
        """
        names = self.in_model(variables)
        return copied(self._model) if names == self.in_model(self.selected) else self.refitter.fit(names)

    def is_fitted(self, variables: Iterable[str]) -> bool:
        """Whether `refit` would answer at once."""
        return all(self.refitter.is_fitted(self.in_model(names)) for names in (variables, *self._contenders))

    @cached_property
    def _contenders(self) -> tuple[tuple[str, ...], ...]:
        """The one other set that the intervals need a fit of, if they need any."""
        return (contenders(self.decision),) if self.decision and self.fitted_after_selection else ()

    @cached_property
    def hurdles(self) -> Hurdles:
        """What the model's variables and found terms had to pass."""
        if self.decision is None or (own := self.estimates) is None or not self.selected or self.decision.sides:
            return ()
        wider = next((self.refitter.estimates(self.in_model(names)) for names in self._contenders), None)
        declared = {term.identity for term in self.dataset.terms}
        finds = [find for find in self.shape.finds if find.term.identity not in declared]
        return hurdles_of(self.decision, finds, own, wider, self.held_out is not None)

    def p_value_of(self, places: list[int]) -> float:
        """Of the test that these columns of `estimates` have no effect, allowing for the selection."""
        assert self.estimates is not None
        return joint_p_value(places, self.estimates.p_value(places), self.hurdles)

    @cached_property
    def _model(self) -> Model:
        model = self.plain_model
        return allowing_for(model, self.estimates, self.hurdles) if self.estimates and self.hurdles else model

    def in_model(self, variables: Iterable[str]) -> tuple[str, ...]:
        """These variables, the items of these batteries, and the always-kept variables."""
        wanted = {variables} if isinstance(variables, str) else set(variables)
        for battery in (battery for battery in self.dataset.batteries if battery.name in wanted):
            wanted = (wanted - {battery.name}) | set(battery.items)
        usable = [v for v in self.dataset.variables if v.role != "auxiliary"]
        if unknown := wanted - {v.name for v in usable}:
            raise InputError(f"'{min(unknown)}' was not a candidate in this run. Run again with it to fit it.")
        return tuple(v.name for v in usable if v.name in wanted or v.role == "always")

    @property
    def model(self) -> Model:
        return copied(self._model)

    @property
    def plain_model(self) -> Model:
        """With intervals and p-values that take its variables as chosen beforehand."""
        return self.refitter.fit(self.in_model(self.selected))

    @property
    def findings(self) -> dict[str, str]:
        """For each selected variable or battery: "firm" if the model bears it out at 5%, or else "tentative"."""
        mains = zip(self._model.columns, self._model.slopes["finding"], strict=True)
        found = {column.term.name: finding for column, finding in mains if finding and column.term.kind == "main"}
        return {name: found[member] for name, members in self.players for member in members if member in found}

    @property
    def estimates(self) -> Estimates | None:
        """The model's fits before pooling; None if it cannot be fitted."""
        return self.refitter.estimates(self.in_model(self.selected))

    @property
    def coefficients(self) -> pd.DataFrame:
        return self.model.coefficients

    @property
    def variance(self) -> pd.DataFrame:
        return self.model.variance

    @cached_property
    def players(self) -> explaining.Players:
        """What the shares of variance go to: the model's variables, with the items of a battery as one."""
        batteries = () if self.estimates is None else self.estimates.design.dataset.batteries
        return explaining.players_of(self._model.variables, batteries)

    @property
    def importance(self) -> pd.DataFrame | None:
        """variable, share, share_low, share_high, unique, and each share's parts by level; the largest first."""
        return explaining.importance_table(self.estimates, self.players)

    @property
    def shares(self) -> pd.DataFrame | None:
        """`importance` with empty intervals, which makes it quicker."""
        return None if self._shares is None else self._shares.copy()

    @cached_property
    def _shares(self) -> pd.DataFrame | None:
        return explaining.importance_table(self.estimates, self.players, intervals=False)

    @property
    def effects(self) -> pd.DataFrame | None:
        """Average marginal effects in the outcome's own units, with curves and interactions taken into account."""
        return None if self._effects is None else self._effects.copy()

    @cached_property
    def _effects(self) -> pd.DataFrame | None:
        return explaining.effect_table(self.estimates, self.hurdles)

    @property
    def exposure_effect(self) -> pd.DataFrame | None:
        """With `effect_of`: its rows of `effects`, under `model`: crude, adjusted, and all (candidates)."""
        return exposure.effect_in_models(self) if self.settings.effect_of else None

    @property
    def balance(self) -> pd.DataFrame | None:
        """With `effect_of`: `describe` by the exposure, with each standardised `difference` between its groups."""
        return exposure.balance(self) if self.settings.effect_of else None

    @property
    def survival(self) -> pd.DataFrame | None:
        """Adjusted survival curves: variable, level, value, time, survival. None unless the outcome has an event."""
        curves = survival_curves(self.estimates) if self.estimates else None
        return None if curves is None else curves.copy()

    def describe(self, by: str | None = None) -> pd.DataFrame:
        """Table 1: each variable's weighted mean or shares in the model's rows, as observed, imputed and completed.

        With `by`, rows for each of its levels follow those for the whole sample, whose `group` is empty.
        """
        return describing.description(self, by)

    @property
    def row_flow(self) -> pd.DataFrame:
        """step, left_out, rows: from the rows in the data to those in the model."""
        return describing.row_flow(self)

    @property
    def steps(self) -> pd.DataFrame:
        """The null, always-kept, selected and largest model: each one's variances, and its test against the last."""
        return explaining.steps_table(self)

    @property
    def step_coefficients(self) -> pd.DataFrame:
        """`coefficients` for each model of `steps`."""
        return explaining.step_coefficients(self)

    @property
    def crude_effects(self) -> pd.DataFrame | None:
        """Each variable's effect in a model of its own, beside that in this model. None without predictors."""
        return explaining.crude_table(self)

    @property
    def term_notices(self) -> tuple[Notice, ...]:
        return tuple(advice.term_notices(self.dataset, self.settings, self.shape, self.selected))

    def linear_predictor(self, values: Array) -> Array:
        """The model's prediction on the scale of its link, without cluster effects, for complete rows of `values`.

        That of a nominal outcome has a first axis for its levels: their log odds against the reference.
        """
        if len(values) != (rows := len(self.dataset.values)) and any(term.kind == "mean" for term in self.model.terms):
            raise InputError(
                f"The model has cluster means, so it predicts only for the run's own {rows:,} rows, whose clusters it "
                f"knows, and {len(values):,} were given. Give one row for each of them, in their order."
            )
        names, columns = list(self.variables), with_scores(self.dataset, values).T
        eta = linear_predictor(self.model, lambda name: columns[names.index(name)], self.dataset.averaging)
        if fitted := self.model.outcome_levels:
            by_level, never = dict(zip(fitted, eta, strict=True)), np.full(eta.shape[1], -np.inf)
            eta = np.array([by_level.get(level, never) for level in self.dataset.outcome.levels])
        return eta + np.zeros(len(values))

    def predict(
        self, data: pd.DataFrame | ArrowFrame | Table | str | PathLike[str], time: float | None = None
    ) -> pd.DataFrame:
        """One row for each of the data's: row, prediction, ci_low, ci_high, and so on to filled and flags.

        `data` is as for a run, and needs no outcome. With a time to an event, the chance is that by `time`.
        """
        if isinstance(data, str | PathLike):
            data = new_file.read_for(self, Path(data).expanduser())
        elif not isinstance(data, pd.DataFrame | ArrowFrame | Table):
            raise InputError(f"The data cannot be of type {type(data).__name__}. Give a DataFrame, or a file's path.")
        table = data.afresh() if isinstance(data, Table) else read_new_frame(data, self.dataset, self.settings.reading)
        found = new_file.predict(self, table, time).table
        return found.set_axis(data.index) if isinstance(data, pd.DataFrame) else found

    @property
    def notices(self) -> tuple[Notice, ...]:
        """Everything that was decided or noticed, from reading the file to the refit."""
        found = [*self.dataset.notices, *self.run_notices]
        found += advice.revision_notices(self.revisions, self.settings, self.planned)
        if self.decision is not None:
            found += advice.target_notices(self.decision, self.dataset)
        if self.planned is not None and self.held_out is not None:
            found.append(warning(say_moved_after_holdout))
        found += advice.scale_notices(self.dataset, self.alphas, self.selected)
        found += exposure.overlap_notices(self)
        return tuple(dict.fromkeys([*found, *self.term_notices, *self._model.notices]))

    def __repr__(self) -> str:
        counts = f"{len(self.selected)} of {len(self.dataset.candidates)} candidates"
        return f"<Result of {self.settings.task} on '{self.dataset.outcome.name}': {counts} in the model>"


@wording("target.moved_after_holdout")
def say_moved_after_holdout(_: Columns) -> str:
    return (
        "The threshold or error target was moved after the run had produced its holdout estimates. "
        "If those estimates guided the choice, the intervals are no longer free of selection."
    )
