"""What a result's model explains, as tables: its shares of variance and marginal effects, the model beside smaller
and larger ones, and each of its variables by itself. All are on the same rows.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from miknock_core.design.batteries import Battery
from miknock_core.design.terms import Term
from miknock_core.models.after_selection import Hurdles, effects_allowing_for
from miknock_core.models.effects import marginal_effects, outcome_deviation, with_skew
from miknock_core.models.model import Estimates, Model
from miknock_core.models.shares import Players, has_shares, share_intervals, shares

if TYPE_CHECKING:
    from miknock_core.analysis.result import Result

MOST_SLOW_COLUMNS = 150  # of all candidates, where a fit needs quadrature or replicates
FIGURES = ("estimate", "std_error", "ci_low", "ci_high", "p_value")
CRUDE_COLUMNS = [
    *("variable", "level", "measure", "scope", "start", "end", "step"),
    *(f"{side}_{name}" for side in ("crude", "adjusted") for name in FIGURES),
]
INTERVAL = ["effect", "ci_low", "ci_high"]
IN_DEVIATIONS = ["effect_in_sd", "in_sd_low", "in_sd_high"]
LOG_RATIO = ["log_ratio", "log_ratio_low", "log_ratio_high"]


def players_of(variables: Sequence[str], batteries: Sequence[Battery]) -> Players:
    """The model's variables, with the items of a battery as one."""
    homes = {item: battery.name for battery in batteries for item in battery.items}
    members: dict[tuple[str, bool], list[str]] = {}
    for name in variables:
        members.setdefault((homes.get(name, name), name in homes), []).append(name)
    return tuple((name, tuple(names)) for (name, _), names in members.items())


def importance_table(estimates: Estimates | None, players: Players, intervals: bool = True) -> pd.DataFrame | None:
    """By falling share. None if the model has no predictors, or no finite estimates."""
    if estimates is None or not has_shares(estimates):
        return None
    table = shares(estimates, players).table.copy()
    low, high = share_intervals(estimates, players) if intervals else (float("nan"),) * 2
    table.insert(2, "share_low", low)
    table.insert(3, "share_high", high)
    return table.sort_values("share", ascending=False, kind="stable", ignore_index=True)


def effect_table(estimates: Estimates | None, hurdles: Hurdles = (), only: str | None = None) -> pd.DataFrame | None:
    """None if the model has no predictors, or could not be fitted."""
    if estimates is None or len(estimates.positions) < 2 or not all(fit.converged for fit in estimates.fits.each):
        return None
    table = with_skew(effects_allowing_for(marginal_effects(estimates, only), estimates, hurdles), estimates)
    if estimates.family.plain_scale(estimates.design.dataset.outcome, estimates.measure).chance:
        # A rare level's normal interval can pass what two chances can differ by. A slope has no such limit.
        changes, ends = table["level"].ne("") | table["start"].notna(), table.filter(like="ci_").columns
        table.loc[changes, ends] = table.loc[changes, ends].clip(-1, 1)
    if deviation := standardising_deviation(estimates):
        table[IN_DEVIATIONS] = table[INTERVAL] / deviation
    if told_in_ratios(estimates):
        table[LOG_RATIO] = effects_allowing_for(marginal_effects(estimates, only, True), estimates, hurdles)[INTERVAL]
    return table


def told_in_ratios(estimates: Estimates | None) -> bool:
    """Effects on a rate or a hazard are, so they need a ratio even where no one coefficient gives it."""
    return estimates is not None and (estimates.measure.proportional or estimates.measure.until is not None)


def outcome_level_of(row: Any) -> str:
    """Of a row from `itertuples`. It is empty unless the model has `outcome_levels`."""
    return getattr(row, "outcome_level", "")


def standardising_deviation(estimates: Estimates | None) -> float | None:
    """The outcome's standard deviation, where effects are also given in those: where they pass through no link."""
    return None if estimates is None or through_a_link(estimates) else outcome_deviation(estimates)


def through_a_link(estimates: Estimates | None) -> bool:
    """Whether a coefficient's effect differs from row to row, and with the random effects."""
    return estimates is not None and estimates.measure.mean is not None


@dataclass(frozen=True)
class ModelStep:
    """A model, and the pooled test that the coefficients which it adds to the step before are all zero."""

    name: str  # "null", "always", "selected" ("full" in a fit) or "all"
    model: Model
    added: int = 0
    statistic: float = math.nan
    df2: float = math.nan
    p_value: float = math.nan


def too_wide(result: "Result") -> bool:
    """Whether the model of all candidates is left out, for the time that it would take."""
    variables = (v for v in result.refitter.dataset.variables if v.role != "auxiliary")
    return result.refitter.slow and sum(v.width for v in variables) > MOST_SLOW_COLUMNS


def model_steps(result: "Result") -> list[ModelStep]:
    """A model that repeats another is left out, and the result's own keeps its name."""
    own = result.in_model(result.selected)
    everything = own if too_wide(result) else result.in_model(v.name for v in result.dataset.candidates)
    names = {
        everything: "all",
        result.in_model(()): "always",
        own: "full" if result.decision is None else "selected",
        (): "null",
    }
    steps: list[ModelStep] = []
    for variables in sorted(names, key=len):
        model = result.model if variables == own else result.refitter.fit(variables)
        estimates = result.refitter.estimates(variables)
        test = _test(estimates, steps[-1].model) if steps and estimates is not None else ()
        steps.append(ModelStep(names[variables], model, *test))
    return steps


def _test(larger: Estimates, smaller: Model) -> tuple[Any, ...]:
    """D1 needs the larger fit only, and holds with weights and replicates, where a likelihood ratio does not."""
    before, first = {(c.term, c.place, c.outcome_level) for c in smaller.columns}, larger.design.predictors
    now = [(column.term, column.place, column.outcome_level) for column in larger.columns]
    places = [place for place, column in enumerate(now) if place >= first and column not in before]
    if not places or not before <= set(now):  # a new variable displaced a column that it determines
        return (len(now) - first - len(before),)
    return len(places), *larger.test(places)


def steps_table(result: "Result") -> pd.DataFrame:
    """See `Result.steps`."""
    rows = []
    for step in model_steps(result):
        variance = step.model.variance.set_index("component")
        test = {"statistic": step.statistic, "df1": step.added, "df2": step.df2, "p_value": step.p_value}
        explained = variance.loc["total", "explained"] if step.model.variables else math.nan
        sizes = {"model": step.name, "variables": len(step.model.variables)}
        rows.append(sizes | test | {"explained": explained} | variance["full"].to_dict())
    return pd.DataFrame(rows)


def step_coefficients(result: "Result") -> pd.DataFrame:
    """See `Result.step_coefficients`."""
    tables = {step.name: step.model.coefficients for step in model_steps(result)}
    return pd.concat(tables, names=["model"]).reset_index(level="model").reset_index(drop=True)


def crude_table(result: "Result") -> pd.DataFrame | None:
    """See `Result.crude_effects`."""
    model = result.model
    if not model.pooled or not model.columns:
        return None
    entangled = model.entangled
    rows = (row for name in model.variables for row in (_marginal if name in entangled else _plain)(result, name))
    table = pd.DataFrame(rows, columns=[*CRUDE_COLUMNS, "outcome_level"])
    return table if model.outcome_levels else table[CRUDE_COLUMNS]


def _plain(result: "Result", name: str) -> Iterator[tuple[Any, ...]]:
    def by_column(model: Model) -> dict[tuple[Term, str, str], list[float]]:
        pairs = zip(model.columns, model.slopes.to_dict("records"), strict=True)
        own = ((column, row) for column, row in pairs if column.term.parents == (name,))
        return {(column.term, row["level"], column.outcome_level): [row[f] for f in FIGURES] for column, row in own}

    crude, adjusted = by_column(result.refitter.fit((name,))), by_column(result.model)
    beside_mean = any(term.kind == "mean" for term, *_ in adjusted)
    for (term, level, outcome_level), figures in adjusted.items():
        scope = "contextual" if term.kind == "mean" else "within" * beside_mean
        alone = crude.get((term, level, outcome_level), [math.nan] * len(FIGURES))
        yield name, level, "coefficient", scope, math.nan, math.nan, 1.0, *alone, *figures, outcome_level


def _marginal(result: "Result", name: str) -> Iterator[tuple[Any, ...]]:
    """Beside a curve or a product, a coefficient is not the variable's effect, so two models' do not compare."""

    def by_change(effects: pd.DataFrame | None) -> dict[str, Any]:
        rows = () if effects is None else effects[effects["variable"] == name].itertuples()
        return {repr((row.scope, row.level, row.start, outcome_level_of(row))): row for row in rows}

    def figures(row: Any) -> list[float]:
        return (
            [math.nan] * len(FIGURES) if row is None else [row.effect, row.std_error, row.ci_low, row.ci_high, math.nan]
        )

    crude = by_change(effect_table(result.refitter.estimates((name,))))
    for key, row in by_change(result.effects).items():
        yield (
            name,
            row.level,
            "marginal",
            row.scope,
            row.start,
            row.end,
            row.step,
            *figures(crude.get(key)),
            *figures(row),
            outcome_level_of(row),
        )
