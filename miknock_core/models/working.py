"""A quick working model of the outcome on all predictors, shared by the search, the imputation and the selection.

Any family's outcome is taken as a linear one: its working response, with that response's precisions.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from miknock_core.base.arrays import Array, gram_of
from miknock_core.design.grouping import Grouping, are_crossed
from miknock_core.models.families import Family
from miknock_core.models.linear.crossed import Crossed
from miknock_core.models.linear.nested import Nested
from miknock_core.models.linear.search import Deviance, root_of
from miknock_core.models.moments import moments_of
from miknock_core.models.whitening import RandomEffect, Whitener

MAX_STEPS = 30
OVERSHOOT = 0.5  # a step that takes back this share of the last one shortens all that follow
LEAST_PRECISION = 0.02  # of the average; a surprise in a row of still less would make a huge response
LARGEST_SPREAD = 100.0  # of a random effect, in residual standard deviations: only variation within units is left
FIRST_SPREAD, ENOUGH = 0.4, 0.1  # where the search starts, and the fall in the deviance at which it ends
FLAT = 1e-7  # of a column's sum of squares, so that collinear columns can be solved for

# Of the variance function.
ROWS_A_COLUMN = 3  # with fewer, the residuals say more about the rows' leverage than about their spread
EVIDENT = 3.5  # the z at which a regressor enters
NOTABLE = 0.1  # the least slope, in log variance for each standard deviation
MOST_REGRESSORS, SCORING_STEPS = 8, 4
REACH = 3.0  # standard deviations; the function is flat beyond
LARGEST_SQUARE = 25.0  # of a standardised residual, so that a typing error does not shape the function
LARGEST_RATIO = 30.0  # of a row's variance to the typical one, either way


@dataclass(frozen=True)
class Working:
    """response = eta + score / information has variance 1 / information (McCullagh and Nelder, 1989, section 2.5)."""

    eta: Array
    response: Array
    precisions: Array
    shape: Array  # the family's own parameters
    dispersion: float  # Pearson's statistic over the rows; near 1 unless the family is linear
    converged: bool = True
    slopes: Array | None = None  # behind `eta`, where `working_response` has fitted them


def working_at(family: Family, outcome: Array, eta: Array, weights: Array, offset: Array | float) -> Working:
    """Neither `eta` nor the response includes the offset."""
    shape = family.best_shape(outcome, eta + offset, weights)
    rows = family.likelihood(outcome, eta.astype(float) + offset, shape)
    return _working(eta, rows.slopes()[0], rows.information(), shape)


def _working(eta: Array, score: Array, information: Array, shape: Array) -> Working:
    precisions = np.maximum(information, LEAST_PRECISION * information.mean() + 1e-12)
    return Working(eta, eta + score / precisions, precisions, shape, float(np.mean(score**2 / precisions)))


def working_response(
    family: Family, design: Array, outcome: Array, weights: Array, offset: Array | float = 0.0, shrunk: bool = True
) -> Working:
    """At a ridge fit without random effects, which so stay in the response. The first column is the intercept."""
    if family.gaussian:
        return working_at(family, outcome, np.zeros(len(outcome)), weights, offset)
    slopes, last, stride = np.zeros(len(design)), np.zeros(len(design)), 1.0
    slopes[:1] = family.start(outcome, offset + np.zeros(len(outcome)))[0]
    for _ in range(MAX_STEPS):
        working = working_at(family, outcome, slopes.astype(np.float32) @ design, weights, offset)
        trust = weights * working.precisions
        gram = gram_of(design * np.sqrt(trust).astype(np.float32))
        ridge = np.diag(_ridge(len(design), trust, shrunk))
        step = np.linalg.solve(gram + ridge, design @ (trust * working.response).astype(np.float32)) - slopes
        distance = step @ gram @ step
        if distance < 0.01 * len(design):  # a tenth of a standard error
            return replace(working, slopes=slopes)
        # The information can be far below an outlying row's curvature. Whole steps then swing ever wider.
        if (back := -float(step @ gram @ last) / max(float(last @ gram @ last), 1e-300)) > OVERSHOOT:
            stride /= 1 + min(back, 1.0)
        slopes, last = slopes + stride * step / max(np.sqrt(distance / trust.sum()), 1), step
    return replace(working, converged=False, slopes=slopes)


def working_responses(family: Family, design: Array, outcome: Array, weights: Array, offset: Array) -> list[Working]:
    """One for each linear predictor. Their errors are uncorrelated."""
    parts, converged = family.uncorrelated(design, outcome, weights)
    several = [replace(_working(*part, np.empty(0)), converged=converged) for part in parts]
    if several:
        return several
    working = working_response(family, design, outcome, weights, offset)
    rows = family.likelihood(outcome, working.eta.astype(float) + offset, working.shape)
    curvature = rows.slopes()[1]
    same = np.array_equal(curvature, rows.information())
    return [working if same else _as_curved(working, design, weights, curvature)]


def _as_curved(working: Working, design: Array, weights: Array, curvature: Array) -> Working:
    """Scale the information to the likelihood's own curvature, as a further column of noise would meet it.

    A fitted column's slope has followed the curvature, while a knockoff's takes one step by the information. Were that
    the larger, as it is by a tenth for a time to an event, null variables would beat their knockoffs.
    """

    def left(precisions: Array) -> float:
        rows = design * np.sqrt(trust := weights * precisions).astype(np.float32)
        gram = gram_of(rows) + np.diag(_ridge(len(design), trust))
        return float(trust.sum() - np.trace(np.linalg.solve(gram, gram_of(rows * np.sqrt(trust, dtype=np.float32)))))

    ratio = left(np.maximum(curvature, 1e-12)) / left(working.precisions)
    score = (working.response - working.eta) * working.precisions
    matched = _working(working.eta, score, ratio * working.precisions, working.shape)
    return replace(matched, dispersion=working.dispersion, converged=working.converged)


def _ridge(size: int, trust: Array, shrunk: bool = True) -> Array:
    """It is slight beside plenty of information, and strong where there is little for each column."""
    return np.asarray(np.r_[0.0, np.full(size - 1, 1 + shrunk * size**2 / trust.sum())])


@dataclass(frozen=True)
class RandomPart:
    """An intercept in every grouping, and in the first one a slope on each of these columns of the design."""

    groupings: tuple[Grouping, ...] = ()
    slopes: Sequence[int] = ()

    @property
    def spans(self) -> list[slice]:
        """Each grouping's effects, among the rows and columns of their covariance matrix."""
        size = 1 + len(self.slopes)
        return [slice(size + k - 1 if k else 0, size + k) for k in range(len(self.groupings))]

    def effects(self, root: Array, design: Array) -> list[RandomEffect]:
        """Those of the covariance root root', which is relative to the residual variance."""
        regressors = design[[0, *self.slopes]]
        return [
            RandomEffect(grouping, direction)
            for grouping, own in zip(self.groupings, self.spans, strict=True)
            for direction in root[own, own].T @ regressors[: own.stop - own.start]
        ]


@dataclass(frozen=True)
class Gls:
    """Generalised least squares at the fitted components."""

    root: Array  # of the random effects' covariance over the residual variance
    whitener: Whitener
    slopes: Array
    factor: Array  # the Cholesky factor of X' V^-1 X, with the ridge
    variance: float  # of the whitened residual


def fit_components(
    design: Array, response: Array, precisions: Array, random: RandomPart, root: Array | None = None, keep: bool = False
) -> Gls:
    """By restricted maximum likelihood. The intercept is the first of the standardised (columns, rows).

    The search starts from a given `root`, or with `keep` stays there. With more columns than half the rows, the slopes
    get a normal prior, and use up no degrees of freedom.
    """
    size, typical = len(design), precisions.mean()
    # Single precision and the ridge would otherwise make the fit depend on the response's origin and unit.
    centre = np.average(response, weights=precisions)
    unit = float(np.abs(response - centre).max()) or 1.0
    columns = np.vstack([design, (response - centre) / unit], dtype=np.float32)
    deviance = Deviance(_structure(columns, precisions / typical, random), restricted=True)
    # A spread is relative to a row of average precision, whatever the family's scale.
    root = FIRST_SPREAD * np.eye(deviance.structure.basis.shape[1]) if root is None else root * np.sqrt(typical)
    at = deviance.at(root) if keep else deviance.descend(root, settled=ENOUGH)[0]
    if at.root.max(initial=0) > LARGEST_SPREAD:
        at = deviance.at(root_of(at.relative, LARGEST_SPREAD))
    root, slopes = at.root / np.sqrt(typical), unit * at.beta + centre * (np.arange(size) == 0)
    whitener = Whitener(np.sqrt(precisions), random.effects(root, design))
    return Gls(root, whitener, slopes, at.factor * np.sqrt(typical), at.level1 * typical * unit**2)


def _structure(columns: Array, precisions: Array, random: RandomPart) -> Nested | Crossed:
    """With a ridge, and with the residual degrees of freedom for its rows. Overwrites the columns."""
    size, rows, groupings = len(columns) - 1, columns.shape[1], random.groupings
    prior, free = (size, rows) if size > rows / 2 else (FLAT * rows, rows - size)

    def ridge(total: Array) -> Array:
        return np.diag(np.append(np.full(size, prior), FLAT * total[-1, -1] + 1e-30))

    if are_crossed(groupings):
        crossed = Crossed(columns, groupings, random.slopes, precisions, free)
        crossed.total += ridge(crossed.total)
        return crossed
    clusters = groupings[0] if groupings else None
    moments = moments_of(columns, clusters, precisions, np.ones(clusters.count if clusters else rows), random.slopes)
    moments = replace(moments, within=moments.within + ridge(moments.total), rows=free)
    return Nested(moments, random.slopes, [groupings[0].within(above) for above in groupings[1:]])


@dataclass(frozen=True)
class Spread:
    precisions: Array | None = None  # they average 1; None if the spread is even
    evidence: float = 0.0  # the strongest regressor's slope, over that from which the spread counts as uneven


def fit_with_spread(design: Array, outcome: Array, random: RandomPart) -> tuple[Gls, Spread]:
    """A continuous outcome's fit with even precisions, and the spread of its residuals."""
    fit = fit_components(design, outcome, np.ones(len(outcome)), random)
    if len(design) + 1 > len(outcome) / ROWS_A_COLUMN:
        return fit, Spread()
    fitted = fit.slopes @ design
    return fit, spread_of(fit.whitener.errors(outcome - fitted), fitted, design[1:])


def spread_of(residuals: Array, fitted: Array, columns: Array) -> Spread:
    """The log variance is linear in what it evidently follows: the fitted value, its square, or single standardised
    (columns, rows). Each enters by Koenker's (1981) score test, and a gamma regression of the squares fits them.
    """
    squares = (residuals**2 / max(np.mean(residuals**2), 1e-300)).astype(np.float32)
    index = np.clip((fitted - fitted.mean()) / max(fitted.std(), 1e-300), -REACH, REACH).astype(np.float32)
    regressors = (index, np.minimum((index**2 - 1) / np.float32(2**0.5), REACH), *columns)
    chosen, log_variance, evidence = np.ones((1, len(squares))), np.zeros(len(squares)), list[float]()
    while len(chosen) <= MOST_REGRESSORS:
        excess = _excess(squares, log_variance)
        excess = (excess - excess.mean()).astype(np.float32)
        slopes = np.abs([np.clip(regressor, -REACH, REACH) @ excess for regressor in regressors]) / len(excess)
        evidence.append(slopes.max() / max(NOTABLE / len(chosen), EVIDENT * excess.std() / np.sqrt(len(excess))))
        if evidence[-1] < 1:
            break
        chosen = np.vstack([chosen, np.clip(regressors[slopes.argmax()], -REACH, REACH)])
        inverse = np.linalg.pinv(chosen @ chosen.T, hermitian=True)
        for _ in range(SCORING_STEPS):
            log_variance += np.clip(inverse @ (chosen @ _excess(squares, log_variance)), -1, 1) @ chosen
    if len(chosen) == 1:
        return Spread(None, evidence[0])
    precisions = np.exp(np.clip(np.median(log_variance) - log_variance, -np.log(LARGEST_RATIO), np.log(LARGEST_RATIO)))
    return Spread(precisions / precisions.mean(), evidence[0])


def _excess(squares: Array, log_variance: Array) -> Array:
    return np.asarray(np.minimum(squares * np.exp(-log_variance), LARGEST_SQUARE) - 1)
