"""Fit every imputation, with the covariance that its sampling design calls for, and with care for separation."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from miknock_core.base.arrays import Array
from miknock_core.base.parallel import paced
from miknock_core.models.design import Design
from miknock_core.models.families.family import Family, Likelihood
from miknock_core.models.fits import PRIOR_SD, Fit, Fits, Freedom, intercepts_of, predictors_of
from miknock_core.models.linear.estimation import slope_df
from miknock_core.models.linear.nested import Nested
from miknock_core.models.moments import Moments
from miknock_core.models.quadrature.integration import Tiers
from miknock_core.models.quadrature.laplace import Laplace
from miknock_core.models.quadrature.search import Objective, Point, inverse, replicate_estimates, snapped
from miknock_core.models.robust import Leverages, least_df, mixed
from miknock_core.models.sample import EstimationRows, replicate_covariance, sandwich, with_posterior

SEPARATED = 1e6  # a variance this many times what the column's spread implies means that the likelihood is flat
RUNAWAY = 25  # a replicate variance this many times the model's, and as large on the link's scale, is no design effect
MOST_INFORMATION = 0.25  # of a row, in that yardstick: what a large count holds beyond it, the cluster effects absorb


def fit_by_quadrature(
    family: Family,
    design: Design,
    positions: list[int],
    moments: list[Moments],
    outcomes: Array,
    support: Array | None = None,
) -> Fits:
    """Maximum likelihood; if that shows separated columns, once more with a prior on those alone.

    `outcomes` has the shape (plausible values, rows). `support` holds the most degrees of freedom that each
    coefficient's sandwich can have. One with none gets the model's own error.
    """
    sample, grams, slopes = design.sample, [m.total for m in moments], design.slope_places(positions)

    def estimate(k: int, prior: Array, start: Point | None) -> Estimation:
        x, y = design.matrix(k, positions)[:-1], outcomes[k % len(outcomes)]
        return Estimation(family, x, y, design.offset, sample, prior, start, slopes)

    columns = design.coefficients(design.coding.of(positions).columns)
    size, information = len(columns), _null_information(family, outcomes[0], design.offset)
    separated, start, plain, fits = np.zeros(size, bool), None, [], []
    freedom: Freedom | None = None

    def with_errors(found: Estimation, model_based: Fit) -> Fit:
        nonlocal freedom
        if sample.errors == "robust" and found.converged:
            freedom = freedom or found.leverages.freedom(columns, np.inf if support is None else support)
            return replace(found.robust(freedom), model_covariance=model_based.joint_covariance)
        if not sample.design_based:
            return model_based
        if support is None:
            return found.design_based()
        both = replace(found.design_based(), model_covariance=model_based.joint_covariance)
        return mixed(both, support < 1, np.ones(size))

    for k, gram in enumerate(paced(grams)):
        found = estimate(k, np.zeros(size), start)
        plain.append(found.model_based())
        usual = np.outer(np.diag(np.linalg.inv(gram[:-1, :-1])), 1 / information).ravel()
        flat = np.diag(plain[-1].covariance) > SEPARATED * usual
        separated |= flat
        start = found.point if found.converged and not flat.any() else None
        if not separated.any():
            fits.append(with_errors(found, plain[-1]))
    if separated.any():
        spans = np.array([1.0 if column.dummy else 2.0 for column in columns])
        spans[: intercepts_of(columns)] = 0.0
        prior, freedom = separated * (spans / PRIOR_SD) ** 2, None
        held = (estimate(k, prior, None) for k in paced(range(len(grams))))
        fits = [with_errors(each, each.model_based()) for each in held]
        if freedom is not None:  # a posterior's variance is not estimated from the units
            freedom = replace(freedom, df=np.where(prior > 0, np.inf, freedom.df))
    directions = family.directions(outcomes[0], sample.weights)
    signal = float(np.mean([_signal(fit, gram, directions) for fit, gram in zip(fits, grams, strict=True)]))
    runaway = _runaway(fits, plain) & ~separated & (sample.errors == "replicate")
    most_df = np.min([slope_df(Nested(each, slopes, ()), columns) for each in moments], axis=0) if slopes else None
    if support is not None and sample.design_based:
        most_df = np.where(support < 1, np.inf, support)
    return Fits(fits, separated, signal, tuple(np.flatnonzero(runaway).tolist()), most_df=most_df, freedom=freedom)


def _null_information(family: Family, y: Array, offset: Array) -> Array:
    """For each linear predictor, that of an average row without predictors, such as p (1 - p) at the overall rate p."""
    intercepts, own = family.start(y, offset)
    eta = predictors_of(intercepts, np.ones((1, len(y)))) + offset
    curvatures = family.likelihood(y, eta, family.to_shape(len(own)) @ own).terms().curvatures
    return np.minimum([curvatures[a, a].mean() for a in range(len(intercepts))], MOST_INFORMATION)


def _runaway(fits: list[Fit], plain: list[Fit]) -> Array:
    design, model = (np.array([np.diag(fit.covariance) for fit in each]) for each in (fits, plain))
    return (design > RUNAWAY * np.maximum(model, 1.0)).any(0)


def _signal(fit: Fit, gram: Array, directions: Array) -> float:
    """b' Cov(x) b, the numerator of McKelvey and Zavoina's (1975) R squared."""
    products = gram[:-1, :-1] / gram[0, 0]
    covariance = (products - np.outer(products[0], products[0]))[1:, 1:]
    slopes = directions @ fit.beta.reshape(len(products), -1)[1:].T
    return float(np.trace(slopes @ covariance @ slopes.T))


def _nested(family: Family, x: Array, y: Array, offset: Array, sample: EstimationRows, prior: Array) -> Objective:
    members = [sample.units.sizes] * bool(sample.random)
    members += [inner.within(outer).sizes for inner, outer in pairwise(sample.groupings)]
    rows: Array | slice = slice(None)
    weights = sample.row_weights
    if len(x) == 1 and members and not offset.any():  # without predictors, a cluster's equal outcomes are one row
        _, rows, same = np.unique(sample.units.codes * (y.max() + 1) + y, return_index=True, return_inverse=True)
        weights, members[0] = np.bincount(same, weights), np.bincount(sample.units.codes[rows])
    tiers, design = Tiers(len(weights), tuple(members)), np.ascontiguousarray(x.T[rows])
    return Objective(family, design, y[rows], offset[rows], tiers, weights, prior)


class Estimation:
    """The maximum of the likelihood of `y` on the (columns, rows) matrix `x`, from the maximum of another imputation.

    The columns at `slopes` have a random slope.
    """

    def __init__(
        self,
        family: Family,
        x: Array,
        y: Array,
        offset: Array,
        sample: EstimationRows,
        prior: Array,
        near: Point | None = None,
        slopes: Sequence[int] = (),
    ) -> None:
        self._family, self._sample, self._x, self._y = family, sample, x, y
        self._objective = (
            Laplace(family, x, y, offset, sample, slopes, prior)
            if slopes or sample.crossed
            else _nested(family, x, y, offset, sample, prior)
        )
        if near is not None:
            start = self._objective.follow(near)
        else:
            intercepts, own = family.start(y, offset)
            fixed = np.append(np.outer(np.eye(len(x))[0], intercepts), np.sqrt(own))
            start = self._objective.begin(fixed, sample.top_weights)
        self.point, self.converged = self._objective.maximum(start, sample.top_weights)
        self._beta, self._roots, self._sds = self._objective.split(self.point.parameters)
        self._eta = predictors_of(self._beta, x) + offset
        self._bare, self._chain = self._without_errors(
            self._objective.normal_covariance(self.point) if slopes else None
        )

    def model_based(self) -> Fit:
        return self._fit(self._of_own(inverse(self.point.information[0])), self.converged)

    def design_based(self) -> Fit:
        sample, point = self._sample, self.point
        if sample.replicates is None or not self.converged:
            covariance = sandwich(inverse(point.information[0]), point.scores * sample.top_weights, sample)
            return self._fit(self._with_posterior(self._of_own(covariance)), self.converged)
        estimates, converged = replicate_estimates(self._objective, point, sample.top_weights * sample.replicates)
        estimates = np.vstack([estimates, point.parameters])
        estimates[:, len(self._beta) : len(self._beta) + len(self._roots)] **= 2
        return self._fit(self._with_posterior(replicate_covariance(estimates[:-1], estimates[-1], sample)), converged)

    @cached_property
    def leverages(self) -> Leverages:
        precisions = self._rows.information()
        precisions = precisions if precisions.ndim > 1 else np.maximum(precisions, 1e-12)
        return Leverages(self._x, precisions, self._bare, 1.0, self._sample)

    def robust(self, freedom: Freedom) -> Fit:
        """Among very few units every coefficient falls back on the model's error, and then needs no correction."""
        influence, size = inverse(self.point.information[0]) @ self.point.scores, len(self._beta)
        influence = self._sample.independent_sums(influence)
        unused = (freedom.df < least_df(self._sample)).all() and not self._objective.prior.any()
        if not unused or self._chain[:, :size].any():  # a count's level-1 variance follows the coefficients
            influence[:size] = self.leverages.corrected(influence[:size])
        influence[size:] *= np.sqrt(influence.shape[1] / (influence.shape[1] - 1))
        return self._fit(self._with_posterior(self._of_own(influence @ influence.T)), self.converged)

    def _with_posterior(self, covariance: Array) -> Array:
        if not len(held := np.flatnonzero(self._objective.prior)):
            return covariance
        return with_posterior(covariance, self._of_own(inverse(self.point.information[0])), held)

    def _of_own(self, covariance: Array) -> Array:
        """From the roots of the own parameters to themselves, by the delta method."""
        slopes = np.r_[np.ones(len(self._beta)), 2 * self._roots, np.ones(len(self._sds))]
        return covariance * np.outer(slopes, slopes)

    @cached_property
    def _rows(self) -> Likelihood:
        """Given the predicted effects."""
        eta = self._eta + self._bare.random_part(self._x, self._sample.groupings)
        return self._family.likelihood(self._y, eta, self._bare.shape)

    def _without_errors(self, normal: Array | None) -> tuple[Fit, Array]:
        """The estimates, and the derivatives of their `variances` by the parameters."""
        family, sample, fixed = self._family, self._sample, len(self._beta) + len(self._roots)
        own, (random, by_sds) = snapped(self._roots), self._objective.random(self.point)
        level1, by_mean, by_own = family.latent_variance(self._y, sample.weights, own**2)
        fit = Fit(self._beta, family.to_shape(len(own)) @ own**2, np.empty(0), level1, random, normal_covariance=normal)
        # Level 1 may depend on the mean, whose log is log mean(exp(eta)) + Var(Zu) / 2.
        tilted = (softmax(self._eta + np.log(sample.weights), axis=-1) @ self._x.T).T.ravel()
        above = np.hstack([np.zeros((len(by_sds), fixed)), by_sds])
        return fit, np.vstack([np.r_[by_mean * tilted, by_own, by_mean * fit.loadings[1:] @ by_sds / 2], above])

    @cached_property
    def _cluster_information(self) -> Array | None:
        sample = self._sample
        return sample.units.sums(sample.row_weights * self._rows.slopes()[1]) if self._bare.random else None

    def _fit(self, covariance: Array, converged: bool) -> Fit:
        joint = block_diag(np.eye(len(self._beta)), self._family.to_shape(len(self._roots)))
        fixed = slice(joint.shape[1])
        return replace(
            self._bare,
            joint_covariance=joint @ covariance[fixed, fixed] @ joint.T,
            converged=converged,
            variance_covariance=self._chain @ covariance @ self._chain.T,
            cluster_information=self._cluster_information,
        )
