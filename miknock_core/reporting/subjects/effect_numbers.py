"""The average effects as they are printed: their order, their scale, and what each compares."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from miknock_core.analysis.explaining import IN_DEVIATIONS, INTERVAL, LOG_RATIO, outcome_level_of
from miknock_core.analysis.result import Result
from miknock_core.base.arrays import Array
from miknock_core.design.terms import Term
from miknock_core.models.effects import typical_values
from miknock_core.models.families.family import PlainScale
from miknock_core.reporting.content import Cell, interval_cells
from miknock_core.reporting.subjects.coefficients import PER_UNIT, fitted_terms
from miknock_core.reporting.text import number, optional, ratio_text, value_text

RATIO = ["ratio", "ratio_low", "ratio_high"]
SCOPES = {"": "", "within": ", within clusters", "between": ", between clusters"}

Effects: TypeAlias = Sequence[Any]  # rows of a table of effects, as `itertuples` gives them

# A result is frozen, so the console and every part of its reports can share them.
_PRINTED: WeakKeyDictionary[Result, Effects] = WeakKeyDictionary()


def plain_scale(result: Result, outcome_level: str = "") -> PlainScale:
    measure = result.estimates.measure if result.estimates else None
    return result.family.plain_scale(result.dataset.outcome, measure, outcome_level)


def ranked_effects(result: Result) -> pd.DataFrame | None:
    """`Result.effects`, those of the always-kept variables first, and then in the order of the shares."""
    if (effects := result.effects) is None or effects.empty:
        return None
    shares, members = result.shares, dict(result.players)
    names = [name for player in (members if shares is None else shares["variable"]) for name in members[player]]
    ranks = {name: rank for rank, name in enumerate(sorted(names, key=lambda name: not is_always_kept(name, result)))}
    return effects.sort_values("variable", key=lambda names: names.map(ranks), kind="stable", ignore_index=True)


def is_always_kept(name: str, result: Result) -> bool:
    return result.variables[name].role == "always"


def in_plain_units(effects: pd.DataFrame, result: Result) -> pd.DataFrame:
    """On the scale that `plain_scale` names. A slope is for a power of ten of its units, in place of their SD."""
    slopes = effects["level"].eq("") & effects["start"].isna()
    steps = np.where(slopes, 10.0 ** np.floor(np.log10(1.5 * effects["step"].astype(float))), 1.0)
    scaled = {name: effects[name] * steps / effects["step"] for name in IN_DEVIATIONS + LOG_RATIO if name in effects}
    factors = plain_scale(result).factor * steps / effects["step"].astype(float)
    scaled |= {name: effects[name] * factors for name in (*INTERVAL, "std_error")}
    return effects.assign(**scaled, step=steps)


def with_ratios(effects: pd.DataFrame, per_unit: Array) -> pd.DataFrame:
    """`effects` in plain units, with `RATIO`: from (effects, 3) coefficients, or else from any mean log ratio."""
    logs = per_unit * effects[["step"]].to_numpy(float)
    if LOG_RATIO[0] in effects:
        logs = np.where(np.isnan(logs[:, :1]), effects[LOG_RATIO].to_numpy(float), logs)
    return effects.assign(**dict(zip(RATIO, np.exp(logs.clip(-700, 700)).T, strict=True)))


def printed_effects(result: Result) -> Effects:
    """What the table and the sentences both print: `in_plain_units`, with `RATIO` and the `precision` to round to."""
    if result not in _PRINTED:
        effects = ranked_effects(result)
        _PRINTED[result] = () if effects is None else tuple(_printed(effects, result).itertuples())
    return _PRINTED[result]


def _printed(effects: pd.DataFrame, result: Result) -> pd.DataFrame:
    effects, model, logs = in_plain_units(effects, result), result.model, np.full((len(effects), 3), np.nan)
    if result.family.ratio and not model.outcome_levels:
        fitted, entangled = fitted_terms(model), model.entangled
        for k, row in enumerate(effects.to_dict("records")):
            if row["variable"] not in entangled and row["scope"] != "between":
                own = fitted[Term.main(row["variable"])][row["level"]]
                logs[k] = [own[name] for name in PER_UNIT]
    widths = effects["ci_high"] - effects["ci_low"]
    usual = 3 * widths.median() if widths.notna().any() else np.nan
    return with_ratios(effects, logs).assign(precision=np.fmin(usual, 20 * widths))


def with_errors(rows: Effects) -> Effects:
    return [row for row in rows if not math.isnan(row.std_error)]


def step_text(step: float) -> str:
    return "unit" if step == 1 else f"{value_text(step)} units"


def change_text(row: Any, result: Result, round_step: bool = False) -> str:
    """What a row of `Result.effects` compares. One that is `in_plain_units` has a `round_step`."""
    estimates = result.estimates
    assert estimates is not None
    if row.level:
        return f"{row.level} vs {reference_level(row.variable, result)}"
    if math.isnan(row.start):
        curved = any(column.term == Term("curve", (row.variable,)) for column in estimates.columns)
        step = step_text(row.step) if round_step else f"SD ({number(row.step)} units)"
        return f"per {step}" + ", on average" * curved
    typical = typical_values(estimates, row.variable)
    return f"from {value_text(row.start, typical)} to {value_text(row.end, typical)}"


def reference_level(name: str, result: Result) -> str:
    assert result.estimates is not None
    coded = result.estimates.design.coded[name]
    return coded.variable.levels[coded.reference]


def level_sizes(name: str, result: Result) -> dict[str, int]:
    assert result.estimates is not None
    coded = result.estimates.design.coded[name]
    levels = coded.variable.levels
    return dict(zip(levels, np.bincount(coded.completed(0), minlength=len(levels)).tolist(), strict=True))


def contrast_label(row: Any, result: Result, round_step: bool = False) -> str:
    return change_text(row, result, round_step) + SCOPES[row.scope] + optional(": {}", outcome_level_of(row))


def ratio_cells(row: Any) -> tuple[Cell, Cell]:
    return interval_cells((getattr(row, name) for name in RATIO), ratio_text, row.ratio_high - row.ratio_low)
