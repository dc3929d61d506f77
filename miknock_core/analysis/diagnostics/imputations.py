"""Checks of the imputations: whether the chains had settled, and how the values that they drew are distributed."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import fdtri, stdtrit

from miknock_core.analysis.diagnostics.check import Check, Observation, Words, all_clear, concern, worst_first
from miknock_core.analysis.result import Result
from miknock_core.base.arrays import Array
from miknock_core.base.phrases import Columns, counted, listing
from miknock_core.design.dataset import Dataset

FALSE_ALARMS = 0.02  # the chance that either test flags any variable of a healthy run
MEMORY = 0.03  # the share of its starting point that a healthy chain may keep at the last sweep
USUAL_RHAT = 1.1
SMALL_DRIFT = 0.5  # in standard deviations between chains
FEW_GAPS = 0.005  # of the rows with an outcome
MOST_SWEEPS = 200
CHAINS = "Imputation chains"

LARGE_SHIFT = 0.5  # of a mean, in observed standard deviations
LARGE_MOVE = 0.25  # the share of cells that would have to change level for the distributions to agree
OUT_OF_RANGE = 0.03
QUINTILES = (0.2, 0.4, 0.6, 0.8)


def check_chains(result: Result) -> Check | None:
    """Whether the chains had forgotten their starting values by the last sweep."""
    chains, sweeps, _ = result.traces.shape
    imputed = np.isfinite(result.traces).all((0, 1))
    if not (sweeps and imputed.any()):
        return None
    if chains < 2 or sweeps < 3:
        changes = ({"imputations": 10} if chains < 2 else {}) | ({"sweeps": 5} if sweeps < 3 else {})
        return Check(
            "chains", CHAINS, [concern(say_too_short, changes=changes, chains=chains, sweeps=sweeps, more=changes)]
        )
    late = result.traces[:, sweeps // 2 :, imputed]
    late = (late - late[0, 0]) / np.maximum(np.ptp(late, axis=(0, 1)), 1e-300)
    spread, (drift, drifting) = rhat(late), _drift(late)
    limit = _rhat_limit(late.shape, sweeps)
    names = [result.dataset.variables[j].name for j in np.flatnonzero(imputed)]
    missing = np.isnan(result.dataset.values)[result.dataset.modelled].mean(0)
    unsettled, matters = drifting | (spread > limit), missing[imputed] >= FEW_GAPS
    table = pd.DataFrame({"variable": names, "rhat": spread, "drift": drift, "flagged": unsettled & matters})
    table = worst_first(table, "flagged", "rhat")
    if flagged := tuple(table["variable"][table["flagged"]]):
        finding = _unsettled(flagged, sweeps)
    else:
        harmless = [name for name, still in zip(names, unsettled, strict=True) if still]
        largest = float(np.nanmax(spread)) if np.isfinite(spread).any() else None
        finding = all_clear(
            say_settled, imputed=len(names), sweeps=sweeps, harmless=harmless, largest=largest, limit=limit
        )
    legend = (
        f"R-hat compares the spread between chains with that within them, over the last {late.shape[1]} sweeps; for "
        f"chains this short, up to {limit:.2f} is normal. Drift is their common trend, in SDs between chains."
    )
    return Check("chains", CHAINS, [finding], {"rhat": table}, legend)


def say_too_short(_: Columns, chains: int, sweeps: int, more: dict[str, int]) -> Words:
    remedy = "Run again with " + " and ".join(f"{count} {name}" for name, count in more.items())
    finding = f"Convergence cannot be judged from {counted(chains, 'chain')} of {counted(sweeps, 'sweep')}."
    return Words(finding, f"{remedy}.", remedy)


def say_settled(
    _: Columns, imputed: int, sweeps: int, harmless: list[str], largest: float | None, limit: float
) -> Words:
    finding = f"The chains of {counted(imputed, 'imputed variable')} had settled after {sweeps} sweeps."
    if harmless:
        finding = f"The chains had settled, apart from {listing(harmless)}, with too few gaps in use to matter."
    if largest is not None:
        finding += f" The largest R-hat is {largest:.2f}; for chains this short, up to {limit:.2f} is normal."
    return Words(finding)


def rhat(traces: Array) -> Array:
    """Gelman and Rubin's R-hat from (chains, sweeps, variables); NaN where no chain ever moves."""
    length = traces.shape[1]
    within, between = traces.var(1, ddof=1).mean(0), traces.mean(1).var(0, ddof=1)
    return np.sqrt((length - 1) / length + between / np.where(within > 1e-20, within, np.nan))


def _rhat_limit(shape: tuple[int, ...], sweeps: int) -> float:
    """The R-hat that healthy chains, taken as autoregressive, rarely exceed. The usual 1.1 is for long chains."""
    chains, length, variables = shape
    lags = np.abs(np.subtract.outer(np.arange(length), np.arange(length)))
    of_mean = (MEMORY ** (lags / sweeps)).mean()
    ratio = of_mean / (1 - of_mean) * (length - 1) / length
    quantile = fdtri(chains - 1, chains * (length - 1), 1 - FALSE_ALARMS / 2 / variables)
    return max(float(np.sqrt((length - 1) / length + ratio * quantile)), USUAL_RHAT)


def _drift(traces: Array) -> tuple[Array, Array]:
    """The chains' common trend, which R-hat misses since they start alike; and where it is beyond chance."""
    chains, length, variables = traces.shape
    time = np.linspace(-0.5, 0.5, length)
    rises = np.einsum("csv,s->cv", traces, time / (time @ time))
    drift = rises.mean(0) / np.maximum(np.sqrt(traces.var(0, ddof=1).mean(0)), 1e-10)
    margin = stdtrit(chains - 1, 1 - FALSE_ALARMS / 4 / variables) * rises.std(0, ddof=1) / np.sqrt(chains)
    # A mean of few categorical cells takes few values, so that all the rises may agree by chance.
    least = max(SMALL_DRIFT, 4 / np.sqrt(chains))
    return drift, (np.abs(rises.mean(0)) > margin) & (np.abs(drift) > least)


def _unsettled(names: tuple[str, ...], sweeps: int) -> Observation:
    if sweeps >= MOST_SWEEPS:
        return concern(say_unsettled, *names, serious=True, sweeps=sweeps, more=None)
    more = min(4 * sweeps, MOST_SWEEPS)
    return concern(say_unsettled, *names, changes={"sweeps": more}, sweeps=sweeps, more=more)


def say_unsettled(names: Columns, sweeps: int, more: int | None) -> Words:
    finding = (
        f"The imputations of {listing(names)} had not settled after {sweeps} sweeps: the chains were still drifting, "
        "or stayed apart. That is common for closely related variables that are missing together."
    )
    overlap = "keep only one of the related variables"
    if more is None:
        return Words(finding, f"No more sweeps are possible, so {overlap}.")
    remedy = f"Run again with {more} sweeps"
    return Words(finding, f"{remedy}. If the chains still do not settle, {overlap}.", remedy)


def check_imputed(result: Result) -> Check | None:
    """Observed against imputed values."""
    data = result.dataset
    gaps = enumerate(data.modelled_cells[:-1])
    if not (compared := [_compare(data, j, rows, result.fills[:, places]) for j, (rows, places) in gaps if len(rows)]):
        return None
    table = pd.DataFrame(compared)
    table = worst_first(table.assign(flagged=table["shifted"] | table["escapes"]), "flagged", "size")
    concerns = []
    if escaping := tuple(table["variable"][table["escapes"]]):
        changes = {"pmm": tuple(dict.fromkeys((*result.settings.pmm, *escaping)))}
        share = table["outside_range"][table["escapes"]].max()
        concerns.append(concern(say_out_of_range, *escaping, changes=changes, share=share))
    if shifted := tuple(table["variable"][table["shifted"]]):
        concerns.append(concern(say_shifted, *shifted))
    tables = {"variables": table[["variable", "imputed_cells", "difference", "outside_range", "flagged"]]}
    legend = (
        "The difference is the imputed less the observed mean, in SDs; for a factor, the share of the imputed cells "
        "that would have to change level to match the observed ones."
    )
    return Check("imputed", "Observed against imputed values", concerns or [all_clear(say_resembling)], tables, legend)


def say_out_of_range(names: Columns, share: float) -> Words:
    return Words(
        f"Up to {share:.0%} of the values imputed for {listing(names)} lie outside the observed range: a normal model "
        "suits a skewed or bounded variable badly.",
        "Impute by predictive mean matching, which borrows observed values.",
        "Run again with predictive mean matching",
    )


def say_shifted(names: Columns) -> Words:
    return Words(
        f"The imputed values of {listing(names)} differ clearly from the observed ones. That is right if "
        "the rows with gaps differ in other ways too, and it is what imputation is for.",
        "Look at the distributions, and judge whether the direction makes sense for those who did not answer.",
    )


def say_resembling(_: Columns) -> Words:
    return Words("The imputed values resemble the observed ones in every variable, as far as their number can show.")


def _compare(data: Dataset, column: int, rows: Array, fills: Array) -> dict[str, object]:
    variable, values = data.variables[column], data.values[:, column]
    observed = values[~np.isnan(values)]
    gaps, seen = len(rows), len(observed)
    if variable.cluster_level and data.groupings:
        units = data.groupings[variable.level - 1]
        gaps = units.take(rows).count
        seen = max(units.count - gaps, 1)
    noise, outside = math.sqrt(1 / gaps + 1 / seen), math.nan
    if variable.categorical:
        known, drawn = (_frequencies(each.astype(int).ravel(), len(variable.levels)) for each in (observed, fills))
        difference = float(np.abs(known - drawn).sum() / 2)
        size = difference / max(LARGE_MOVE, noise * (1 + 0.4 * math.sqrt(len(variable.levels))))
    else:
        low, span = observed.min(), np.ptp(observed) or 1.0
        known, drawn = (observed - low) / span, (fills - low) / span
        difference = float((drawn.mean() - known.mean()) / (known.std() or 1.0))
        size = abs(difference) / max(LARGE_SHIFT, 3 * noise)
        outside = float(((drawn < -1e-9) | (drawn > 1 + 1e-9)).mean())
    # Even a fresh draw from the true distribution is a new extreme with chance 2 / (seen + 1).
    usual = OUT_OF_RANGE + 6 / (seen + 1)
    return {
        "variable": variable.name,
        "imputed_cells": len(rows),
        "difference": difference,
        "outside_range": outside,
        "size": size,
        "shifted": size > 1,
        "escapes": outside > usual + 2 * math.sqrt(usual / (gaps * len(fills))),
    }


@dataclass(frozen=True)
class Frequencies:
    """A variable's values by class: its levels, or the intervals up to, between and over its `cuts`."""

    classes: pd.DataFrame  # observed; imputed, with its low and high over the imputations
    cuts: Array  # the observed quintiles; empty for a factor
    cells: int  # how many were imputed


def class_frequencies(result: Result, column: int) -> Frequencies:
    data = result.dataset
    variable, values = data.variables[column], data.values[:, column]
    observed = values[~np.isnan(values)]
    imputed = result.fills[:, data.cells[1] == column]
    if variable.categorical:
        cuts, count = np.empty(0), len(variable.levels)
        codes = [part.astype(int) for part in (observed, *imputed)]
    else:
        cuts = np.unique(np.quantile(observed, QUINTILES, method="lower"))
        codes, count = [np.searchsorted(cuts, part) for part in (observed, *imputed)], len(cuts) + 1
    found = np.array([_frequencies(part, count) for part in codes])
    drawn = found[1:]
    classes = {"observed": found[0], "imputed": drawn.mean(0), "low": drawn.min(0), "high": drawn.max(0)}
    return Frequencies(pd.DataFrame(classes), cuts, imputed.shape[1])


def _frequencies(codes: Array, count: int) -> Array:
    return np.bincount(codes, minlength=count) / len(codes)
