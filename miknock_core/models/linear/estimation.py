"""Fit every imputation, with the covariances that its sampling design calls for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.parallel import paced
from miknock_core.design.coding import ModelColumn
from miknock_core.models.design import Design
from miknock_core.models.fits import Fit, Fits, Freedom, RandomFit
from miknock_core.models.linear.crossed import Crossed
from miknock_core.models.linear.nested import Nested
from miknock_core.models.linear.search import Deviance, Profile, coordinates, root_of
from miknock_core.models.moments import Moments
from miknock_core.models.replicates import ReplicateGrams
from miknock_core.models.robust import Leverages
from miknock_core.models.sample import EstimationRows, replicate_covariance, sandwich

ABSORBED = 1e-9  # the share of a column's variation within clusters that their own slopes may leave
ANCHOR = 1e-10  # the share of the full-sample information that ties a replicate to the full-sample estimate
REPLICATE_TOLERANCE = 1e-4  # relative, of a replicate's variances
JOINT_STEPS = 4  # that the replicates take together; one that needs more is searched by itself
JOINT_CELLS = 500_000  # of the moments and weights of the replicates that step together


def fit_linear(design: Design, positions: list[int], moments: list[Moments]) -> Fits:
    sample, slopes, columns = design.sample, design.slope_places(positions), design.coding.of(positions).columns
    fits, starts, df = [], list[Array](), np.full(len(positions), np.inf)
    freedom: Freedom | None = None
    for k, each in enumerate(paced(moments)):
        nested = Nested(each, slopes, sample.homes)
        structure: Nested | Crossed = nested
        if sample.crossed:
            structure = Crossed(design.matrix(k, positions), sample.groupings, slopes, sample.weights, each.rows)
        at, converged = Deviance(structure).minimise(starts)
        fit = _estimates(nested, at, converged)
        if not fit.exact:
            likelihood = VarianceLikelihood.of(structure, at, sample)
            normal = likelihood.normal_covariance()
            fit = replace(fit, variance_covariance=normal, normal_covariance=normal)
            if sample.errors != "model":
                # P r is what the predicted effects leave of r.
                residuals = at.contrast @ (matrix := design.matrix(k, positions))
                whitened = residuals - fit.random_part(matrix, sample.groupings)
                scores = likelihood.scores(residuals, whitened)
                fit = replace(fit, variance_covariance=likelihood.design_covariance(scores))
                if sample.replicates is not None:
                    grams = design.replicate_grams(k, positions)
                    fit = _with_replicates(fit, at, nested, grams, likelihood.replicate_ratios(scores), sample)
                elif sample.design_based:
                    fit = _with_sandwich(fit, at, matrix[:-1], whitened, sample)
                else:
                    leverages = Leverages(matrix[:-1], sample.weights, fit, fit.level1, sample, at.factor)
                    freedom = freedom or leverages.freedom(columns)
                    fit = _with_sandwich(fit, at, matrix[:-1], whitened, sample, leverages)
        fits.append(fit)
        df = np.minimum(df, slope_df(nested, columns)) if slopes else df
    return Fits(fits, np.zeros(len(positions), bool), most_df=df, freedom=freedom)


def _estimates(nested: Nested, at: Profile, converged: bool) -> Fit:
    """Cov(b) = s2 (X'PX)^-1. In an exact fit the effects are known, and the variances are theirs."""
    random, first = [], 0
    for effects, conditional in at.whitened.effects(at.contrast):
        own = slice(first, first := first + effects.shape[1])
        covariance = np.round(effects.T @ effects / len(effects), 9) if at.exact else at.level1 * at.relative[own, own]
        random.append(RandomFit(covariance, effects, at.level1 * conditional))
    if nested.places[1:]:
        products = nested.summed(nested.roots, nested.roots) / nested.rows
        random[0] = replace(random[0], places=nested.places, products=products)
    # Least squares has exact t intervals with this divisor.
    variance = at.level1 if random else at.level1 * nested.rows / (nested.rows - len(at.beta))
    level1 = 0.0 if at.exact else at.level1
    return Fit(
        at.beta,
        np.array([level1]),
        np.pad(variance * at.solve(np.eye(len(at.beta))), (0, 1)),
        level1,
        tuple(random),
        converged,
        bool(at.exact),
        cluster_information=nested.moments.sizes / at.level1,
    )


def slope_df(nested: Nested, columns: tuple[ModelColumn, ...]) -> Array:
    """The between-within rule, carried to slopes: a slope's mean is a regression on the clusters' own slopes.

    It has the clusters in which its variable varies, less its columns: itself, and its products with cluster-level
    variables. The other row-level columns have what the clusters' intercepts and slopes leave.
    """
    within = np.diag(nested.moments.within)[:-1]
    row_level = within > ABSORBED * nested.rows
    absorbed = row_level & (np.diag(nested.rest)[:-1] <= ABSORBED * within)
    left = round(nested.moments.sizes.sum()) - nested.roots.any(1).sum() - (row_level & ~absorbed).sum()
    df = np.where(row_level, float(left), np.inf)
    for effect, place in enumerate(nested.places[1:], 1):
        own = absorbed & np.array([columns[place].name in column.term.parents for column in columns])
        df[own] = ((nested.roots[1:, effect] ** 2).sum(0) > ABSORBED).sum() - own.sum()
    return df


@dataclass(frozen=True)
class VarianceLikelihood:
    """The likelihood near its maximum, in log s2 and the t_a. The covariances are those of s2 and the s2 t_a."""

    level1: float
    ratios: Array  # the t_a
    traces: Array  # these three as in Derivatives
    squares: Array
    double_traces: Array
    sample: EstimationRows
    top_weights: Array

    @classmethod
    def of(cls, structure: Nested | Crossed, at: Profile, sample: EstimationRows) -> "VarianceLikelihood":
        if not sample.random:
            none = np.empty((0, sample.rows))
            return cls(at.level1, np.empty(0), none, none, np.empty((0, 0)), sample, sample.top_weights)
        parts, ratios = at.whitened.derivatives(at.contrast), coordinates(structure.basis, at.relative)
        return cls(at.level1, ratios, parts.traces, parts.squares, parts.double_traces(), sample, structure.top_weights)

    @cached_property
    def _bread(self) -> tuple[Array, Array]:
        """The derivatives of the variances, and the inverse of the expected information.

        Twice the information is N for log s2, tr(P K_a) between it and t_a, and tr(P K_a P K_b) between two t's
        (Searle, Casella and McCulloch, 1992, section 6.3). It is positive at a variance of zero too.
        """
        chain, information = np.eye(len(self.ratios) + 1), np.empty(2 * (len(self.ratios) + 1,))
        chain[1:, 0] = self.ratios
        information[0] = information[:, 0] = np.append(self.sample.rows, self.traces @ self.top_weights)
        information[1:, 1:] = self.double_traces
        units = np.outer(*2 * [np.diag(information) ** -0.5])
        return self.level1 * chain, 2 * units * np.linalg.pinv(information * units, hermitian=True)

    def normal_covariance(self) -> Array:
        chain, inverse = self._bread
        return chain @ inverse @ chain.T

    def scores(self, residuals: Array, whitened: Array) -> Array:
        """From each row's r and P r. Twice a top unit's scores are r'P r / s2 - n and r'P K_a P r / s2 - tr(P K_a)."""
        sample, weights = self.sample, self.sample.top_weights
        own = sample.top.sums(sample.row_weights * residuals * whitened)
        expected = np.vstack([sample.top.sizes, self.traces])
        scores = (np.vstack([own, self.squares]) / self.level1 - expected) * weights / 2
        # On the boundary the scores do not sum to zero.
        return np.asarray(scores - np.outer(scores.sum(1) / (expected @ weights), weights) * expected)

    def design_covariance(self, scores: Array) -> Array:
        """A replicate's estimate is taken one scoring step from the full sample's, which no boundary cuts short."""
        sample, (chain, inverse) = self.sample, self._bread
        if sample.replicates is None:
            return sandwich(chain @ inverse, scores, sample)
        moves = sample.replicates @ (chain @ inverse @ scores).T
        return replicate_covariance(moves, np.zeros(len(chain)), sample)

    def replicate_ratios(self, scores: Array) -> Array:
        """(replicates, parameters) the t_a after that step."""
        assert self.sample.replicates is not None
        return np.asarray(self.ratios + self.sample.replicates @ (self._bread[1][1:] @ scores).T)


def _with_sandwich(
    fit: Fit, at: Profile, x: Array, whitened: Array, sample: EstimationRows, leverages: Leverages | None = None
) -> Fit:
    """A top unit's score is w_k X'P r, where `x` holds the columns.

    The level-1 variance cancels between the scores and the bread, and T is taken as known (Liang and Zeger, 1986).
    """
    bread, scores = at.solve(np.eye(len(x))), sample.top.sums(x * (whitened * sample.weights))
    if leverages is None:
        return replace(fit, joint_covariance=np.pad(sandwich(bread, scores, sample), (0, 1)))
    influence = leverages.corrected(bread @ sample.independent_sums(scores))
    return replace(fit, joint_covariance=np.pad(influence @ influence.T, (0, 1)), model_covariance=fit.joint_covariance)


def _with_replicates(
    fit: Fit, at: Profile, nested: Nested, grams: ReplicateGrams, ratios: Array, sample: EstimationRows
) -> Fit:
    """Take each replicate to its own minimum, from its `ratios`. Most are then one Newton step from it."""
    assert sample.replicates is not None
    # A coefficient that a replicate cannot estimate, since it drops a rare level's rows, stays where it was:
    # this adds ANCHOR (b_r - b)' X'PX (b_r - b) to the sum of squares of the replicate's estimate b_r.
    tie = np.column_stack([at.factor.T, at.factor.T @ at.beta])
    anchor, moments, factors = ANCHOR * tie.T @ tie, nested.moments, sample.replicates

    def deviance(replicates: Array | int) -> Deviance:
        within, weights = grams.within(replicates), sample.top_weights * factors[replicates]
        within += anchor
        own, rows = sample.to_units(weights)[..., : len(moments.sizes)], weights @ sample.top.sizes
        return Deviance(nested.reweighted(Moments(within, moments.means, moments.sizes, own, rows)))

    roots, estimates = root_of(np.tensordot(ratios, nested.basis, 1)), np.tile(at.beta, (len(factors), 1))
    together = max(JOINT_CELLS // (anchor.size + nested.projections.size + sample.top.count), 1)
    # With no row left there is no estimate, and no deviation.
    due = np.asarray(factors.any(axis=1, where=sample.top_weights != 0))
    for _ in range(JOINT_STEPS):
        left = np.flatnonzero(due)
        for some in (left[start : start + together] for start in range(0, len(left), together)):
            roots[some], estimates[some], last = deviance(some).step(roots[some], REPLICATE_TOLERANCE)
            due[some] = ~last
    converged = fit.converged
    for replicate in np.flatnonzero(due).tolist():
        best, done = deviance(replicate).descend(at.root)
        estimates[replicate], converged = best.beta, converged and done
    covariance = replicate_covariance(estimates, at.beta, sample)
    return replace(fit, joint_covariance=np.pad(covariance, (0, 1)), converged=converged)
