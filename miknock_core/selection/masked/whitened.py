"""The outcome's own model on the filled columns, and the whitener that makes its residual white noise."""

from dataclasses import dataclass

import numpy as np

from miknock_core.base.arrays import Array, gram_of
from miknock_core.design.coding import centre_and_scale
from miknock_core.design.grouping import CROSSED_SWEEPS, Grouping, are_crossed, constant_level, free_units
from miknock_core.models.families import family_of
from miknock_core.models.moments import take_out_means
from miknock_core.models.working import (
    LARGEST_SPREAD,
    Gls,
    RandomPart,
    Whitener,
    Working,
    fit_components,
    fit_with_spread,
    working_at,
    working_responses,
)
from miknock_core.selection.masked.columns import Filled
from miknock_core.selection.problem import ENOUGH_TO_FLIP, Problem

FEWEST_FREE_UNITS = 5
LEAST_RELIABILITY = 0.25  # a lower estimate is mostly noise, or the columns are no plausible values
SEPARATED = 0.5  # Pearson's dispersion


@dataclass(frozen=True)
class Whitened:
    whitener: Whitener
    units: Grouping  # independent of each other, whatever the whitening has missed
    weights: Array  # the sampling weights, averaging 1; they weight the whitened rows
    response: Array
    testable: Array  # (parts,) false for those of a level whose units are too few
    crowded: tuple[int, ...]  # the levels with fewer than two units a column
    converged: bool
    separated: bool  # the predictors all but determine the outcome's level
    unevenness: float  # the evidence that a continuous outcome's spread follows the predictors

    @property
    def uneven(self) -> bool:
        return self.unevenness >= 1

    def __call__(self, columns: Array) -> Array:
        white = self.whitener(columns)
        white *= np.sqrt(self.weights).astype(white.dtype)
        return white


def whitened(problem: Problem, filled: Filled, stretched: bool = False) -> list[Whitened]:
    """One for each linear predictor. Of plausible values it takes the mean, whose residual may be `stretched`."""
    rows = problem.rows
    weights = problem.relative_weights(np.arange(rows))
    levels, widths = np.array([part.level for part in filled.parts], int), np.diff(filled.starts)
    optional = np.arange(len(levels)) < len(problem.variables)
    optional[optional] = [v.role == "candidate" for v in problem.variables]
    testable, crowded, saturated = np.ones(len(levels), bool), [], list[int]()
    for level, count in enumerate(free_units(rows, problem.groupings)[1:], 1):
        free, here = count - (level == constant_level(problem.groupings)), levels == level
        if free - widths[here].sum() < FEWEST_FREE_UNITS:
            testable[here & optional] = False
            covered = any(level in problem.constant_in(below) for below in saturated)
            if not covered and free - widths[here & ~optional].sum() < FEWEST_FREE_UNITS:
                saturated.append(level)
        elif free < 2 * widths[here].sum():
            crowded.append(level)

    design = _with_intercept(filled.filled, np.repeat(testable, widths))
    family = family_of(problem.outcome).of_rows(problem.outcome)
    firsts = 1 + np.cumsum(widths * testable) - widths  # of each part's columns in the design
    sloped = [
        firsts[j] for j, v in enumerate(problem.variables) if v.name in problem.slopes and widths[j] and testable[j]
    ]
    random, units, used = RandomPart(problem.groupings, sloped), problem.units(enough=ENOUGH_TO_FLIP), testable.copy()
    for level in saturated:  # its variance cannot be fitted, so only variation within its units may count
        testable[np.isin(levels, problem.constant_in(level)) & optional] = False

    def of(working: Working) -> Whitened:
        # One working response for each plausible value, at the same fit.
        each = (working_at(family, y, working.eta, weights, problem.outcome.offsets) for y in problem.outcome.values.T)
        responses = np.array([own.response for own in each]) if problem.outcome.versions > 1 else working.response[None]
        centre, scale = centre_and_scale(responses)
        responses, precisions = (responses - centre) / scale, working.precisions / working.precisions.mean()
        response = responses.mean(0)
        fit, unevenness = _fitted(design, response, precisions, random, family.gaussian)
        if stretched and len(responses) > 1:
            completed = _with_intercept(filled.completed, np.repeat(used, widths))
            response = _stretched(responses, problem, design, completed, fit.whitener.root_precisions**2)
            fit = fit_components(design, response, fit.whitener.root_precisions**2, random, fit.root)
        root = fit.root.copy()
        for own in (random.spans[level - 1].start for level in saturated):
            root[own, own] = LARGEST_SPREAD
        whitener = Whitener(fit.whitener.root_precisions, random.effects(root, design))
        separated = problem.outcome.categorical and working.dispersion < SEPARATED
        return Whitened(
            whitener, units, weights, response, testable, tuple(crowded), working.converged, separated, unevenness
        )

    return list(map(of, working_responses(family, design, problem.y, weights, problem.outcome.offsets)))


def _with_intercept(columns: Array, used: Array) -> Array:
    return np.concatenate([np.ones((1, columns.shape[1]), np.float32), columns if used.all() else columns[used]])


def _stretched(values: Array, problem: Problem, filled: Array, completed: Array, precisions: Array) -> Array:
    """The mean of M plausible values, with a residual as large as its slopes' sampling error implies.

    The values come from a regression on the questionnaire, so they carry each candidate's chance association twice, and
    its knockoff's not at all. With s2 one value's residual variance within the clusters, b the variance among a row's
    values, and the reliability r = 1 - b / s2, the mean's slopes vary as if its residual variance were s2 / r + b / M.
    It has s2 - b + b / M. Gaps would pass for residual variance, so s2 comes from the `completed` columns.
    """
    groupings, count, mean = problem.groupings, len(values), values.mean(0)

    def residual(design: Array, y: Array) -> tuple[Array, float]:
        columns = np.vstack([design, y], dtype=np.float32)
        for units in groupings * CROSSED_SWEEPS if are_crossed(groupings) else groupings[:1]:
            take_out_means(columns, units, precisions)
        gram = gram_of(columns * np.sqrt(precisions, dtype=np.float32), exact=True)
        slopes, _, rank, _ = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=1e-7)
        left = columns[-1] - slopes @ columns[:-1]
        return left, float(precisions @ left**2) / max(int(free_units(len(y), groupings)[0] - rank), 1)

    among, (left, present) = float(np.mean(precisions * values.var(0, ddof=1))), residual(filled, mean)
    single = residual(completed, values[problem.imputation % count])[1]
    reliability = float(np.clip(1 - among / (single + 1e-12), LEAST_RELIABILITY, 1))
    lacking = single / reliability - single * reliability
    return np.asarray(mean + (np.sqrt(1 + lacking / max(present, 1e-12)) - 1) * left)


def _fitted(design: Array, response: Array, precisions: Array, random: RandomPart, linear: bool) -> tuple[Gls, float]:
    """Other families say what a row's precision is. A linear one's are fitted too, if they prove uneven."""
    if not linear:
        return fit_components(design, response, precisions, random), 0.0
    fit, spread = fit_with_spread(design, response, random)
    if spread.precisions is not None:
        fit = fit_components(design, response, spread.precisions, random)
    return fit, float(spread.evidence)
