"""Standard errors that hold whatever goes on inside the top units: the bias-reduced sandwich (CR2, or HC2 for rows).

Whiten the columns by the fitted model, and turn them into Q, with QQ' = I. Unit j then has the leverage H_j = Q_j Q_j',
and the fit shrinks its score's covariance by I - H_j. Multiplying the score by (I - H_j)^(-1/2) undoes that (Bell and
McCaffrey, 2002; Kauermann and Carroll, 2001). A family with a link is whitened by its working weights.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dtrtri

from miknock_core.base.arrays import Array
from miknock_core.design.coding import ModelColumn
from miknock_core.design.grouping import Grouping
from miknock_core.models.fits import Fit, Fits, Freedom, each_at_zero
from miknock_core.models.linear.search import root_of
from miknock_core.models.sample import EstimationRows
from miknock_core.models.whitening import RandomEffect, Whitener

MOST_TERMS, ACCURACY = 8, 1e-3  # of the series for (I - H)^(-1/2); a unit that needs more is factorised
FEW = 10  # units, whose H are cheaper to form than to apply row by row
HEAVIEST = 60  # units, whose scores' correlation enters the degrees of freedom
WHOLE = 1 - 1e-8  # a leverage at which one unit determines a direction by itself
# A sandwich on fewer degrees of freedom means little (Tipton, 2015). For a column of the top level it guards only
# against unequal variances of the units, which is not worth an interval that is half as wide again.
LEAST_DF, LEAST_TOP_DF, LEAST_UNITS_DF = 4.0, 6.0, 0.99
MOST_UNSEEN = 0.05  # the share of a variance that may lie in directions which one unit determines


def whitener_of(x: Array, precisions: Array, fit: Fit, residual: float, sample: EstimationRows) -> Whitener:
    """`x` is (columns, rows). The `precisions` and the random effects are relative to the `residual` variance."""
    effects = [
        RandomEffect(units, direction)
        for term, units in zip(fit.random, sample.groupings, strict=True)
        for direction in root_of(term.covariance / residual) @ x[list(term.places)]
    ]
    return Whitener(np.sqrt(precisions), effects)


class Leverages:
    def __init__(
        self, x: Array, precisions: Array, fit: Fit, residual: float, sample: EstimationRows, root: Array | None = None
    ) -> None:
        """With several linear predictors, a row's `precisions` are a matrix, and it counts as that many rows.

        `root` is the Cholesky factor of the whitened columns' Gram matrix, if the fit has it.
        """
        if precisions.ndim == 1:
            self._whitener, self._units = whitener_of(x, precisions, fit, residual, sample), sample.independent
        else:
            count = len(precisions)
            roots = np.linalg.cholesky(precisions.T + 1e-12 * np.eye(count))
            x = np.einsum("ci,iab->caib", x, roots, order="C").reshape(len(x) * count, -1)
            self._whitener = Whitener(np.ones(x.shape[1]))
            self._units = Grouping(sample.independent.codes.repeat(count))
        self._x = x
        self._white: Array | None = None  # until `_q` overwrites it
        if root is None:
            self._white = self._whitener(x)
            gram = self._white @ self._white.T
            root = np.linalg.cholesky(gram + np.diag(1e-13 * gram.diagonal()))
        self._root, self._inverse = root, dtrtri(root, lower=1)[0]

    @cached_property
    def _q(self) -> Array:
        white = self._whitener(self._x) if self._white is None else self._white
        return np.asarray(dtrmm(1.0, self._inverse, white.T, side=1, lower=1, trans_a=1, overwrite_b=1).T)

    def _blocks(self, units: Array | slice) -> Iterator[Array]:
        """The Q_j of these units."""
        firsts, sizes = self._units.first_rows[units], self._units.sizes[units]
        return (self._q[:, first : first + size] for first, size in zip(firsts, sizes, strict=True))

    @cached_property
    def _hats(self) -> Array:
        return np.array([block @ block.T for block in self._blocks(slice(None))])

    def _times(self, vectors: Array) -> Array:
        """Each unit's H times its own vector. For many units one combination of the columns is whitened, and not Q."""
        units, whitener = self._units, self._whitener
        if units.count <= FEW:
            return np.asarray(np.einsum("jab,bj->aj", self._hats, vectors))
        combined = np.einsum("pi,pi->i", self._x, units.spread(self._inverse.T @ vectors))
        return np.asarray(self._inverse @ units.sums(self._x * whitener.transposed(whitener(combined[None])[0])))

    def _spectra(self, units: Array) -> Iterator[tuple[Array, Array, Array]]:
        """Of each of these units' H: the directions, the leverages, and (1 - leverage)^(-1/2) where that is finite."""
        for block in self._blocks(units):
            if block.shape[1] > len(block):
                leverages, directions = np.linalg.eigh(block @ block.T)
            else:
                directions, roots, _ = np.linalg.svd(block, full_matrices=False)
                leverages = roots**2
            yield directions, leverages, undoing(leverages)

    def corrected(self, influence: Array) -> Array:
        """(columns, units): each unit's influence on the coefficients, free of the shrinkage."""
        units = self._units
        if units.count == len(units.codes):
            return np.asarray(influence * undoing(np.einsum("pi,pi->i", self._q, self._q)))
        scores = term = self._root.T @ influence
        total, size = scores.copy(), np.sqrt((scores**2).sum(0).mean())
        for k in range(1, MOST_TERMS + 1):
            total += (term := self._times(term) * (1 - 0.5 / k))
            if not (slow := np.linalg.norm(term, axis=0) > ACCURACY * size).any():
                break
        for j, (directions, _, factors) in zip(np.flatnonzero(slow), self._spectra(np.flatnonzero(slow)), strict=True):
            total[:, j] = scores[:, j] + directions @ ((factors - 1) * (scores[:, j] @ directions))
        return np.asarray(self._inverse.T @ total)

    def freedom(self, columns: Sequence[ModelColumn], most: Array | float = np.inf) -> Freedom:
        """Satterthwaite's, under the fitted model (Pustejovsky and Tipton, 2018).

        With a contrast a of length 1, unit j holds the share p_j = a'H_j a of the variance. With
        h_j = H_j (I - H_j)^(-1/2) a, the degrees of freedom are 1 / (sum p_j^2 + sum_(j != k) (h_j'h_k)^2).
        """
        contrasts = self._inverse @ np.hstack([np.eye(size := len(columns)), each_at_zero(columns).T])
        contrasts /= np.linalg.norm(contrasts, axis=0)
        shares = self._units.sums((contrasts.T @ self._q) ** 2)
        heaviest = np.argsort(-self._units.sums(np.einsum("pi,pi->i", self._q, self._q)), kind="stable")[:HEAVIEST]
        pulls, unseen = [], np.zeros(len(shares))
        for directions, leverages, factors in self._spectra(heaviest):
            along = contrasts.T @ directions
            pulls.append(((along * leverages * factors) @ directions.T).astype(np.float32))
            unseen += along**2 @ (factors == 0)
        stacked = np.stack(pulls, axis=1)
        between = (stacked @ stacked.mT) ** 2 * (1 - np.eye(len(heaviest)))
        df = np.where(unseen > MOST_UNSEEN, 0.0, 1 / ((shares**2).sum(1) + between.sum((1, 2))))
        directions = shares[:size] / np.linalg.norm(shares[:size], axis=1, keepdims=True)
        return Freedom(np.minimum(df[:size], most), df[size:], directions @ directions.T)


def undoing(leverages: Array) -> Array:
    """The factor that gives a residual its variance back; 0 where the fit has left it none."""
    return np.where(leverages < WHOLE, np.maximum(1 - leverages, 1 - WHOLE) ** -0.5, 0.0)


def least_df(sample: EstimationRows) -> float:
    """That a sandwich needs. A model that has no effect for the units has no errors to fall back on."""
    return LEAST_DF if sample.sampling_units is None else LEAST_UNITS_DF


def settled(fits: Fits, sample: EstimationRows, model_df: Array) -> tuple[Fits, Array]:
    """With the model's own errors for the columns whose sandwich rests on too few units; and the degrees of freedom."""
    if (freedom := fits.freedom) is None:
        return fits, model_df
    top = fits.levels == len(sample.random)
    modelled = freedom.df < np.where(top & bool(sample.random), LEAST_TOP_DF, least_df(sample))
    df = np.where(modelled, model_df, np.minimum(np.minimum(freedom.df, sample.design_df), model_df))
    known = np.flatnonzero(freedom.at_zero >= LEAST_DF)
    df[known] = np.minimum(df[known], freedom.at_zero[known])
    each = [mixed(fit, modelled, level_corrections(fits.levels, sample)) for fit in fits.each]
    single = top & (sample.sampling_units is None)
    fallback = sample.sampling_units is None
    freedom = replace(freedom, modelled=modelled, model_df=model_df, single=single, fallback=fallback)
    return replace(fits, each=each, freedom=freedom), df


def level_corrections(levels: Array, sample: EstimationRows) -> Array:
    """Of the model's own errors. Maximum likelihood takes a level's variance over all its free units, though its
    columns use some of them up.
    """
    free = sample.free_units
    left = np.maximum(free - np.bincount(levels, None, len(free)), 1)
    return np.sqrt(np.where(levels > 0, (free / left)[levels], 1))


def mixed(fit: Fit, modelled: Array, factors: Array) -> Fit:
    """The `modelled` estimates keep their regression on the others, and their variance given those, under the model."""
    if fit.model_covariance is None:
        return fit
    shape = len(fit.shape)  # it goes with the intercept
    own, factors = np.append(modelled, [modelled[0]] * shape).astype(bool), np.append(factors, [factors[0]] * shape)
    model, joint = fit.model_covariance * np.outer(factors, factors), fit.joint_covariance.copy()
    if own.any():
        inner, outer, across = np.ix_(own, own), np.ix_(~own, ~own), np.ix_(own, ~own)
        slopes = model[across] @ np.linalg.pinv(model[outer], hermitian=True)
        joint[across] = slopes @ joint[outer]
        joint[np.ix_(~own, own)] = joint[across].T
        joint[inner] = model[inner] + (joint[across] - model[across]) @ slopes.T
    return replace(fit, joint_covariance=joint, model_covariance=model)
