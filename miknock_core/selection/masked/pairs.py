"""Masked knockoffs of whitened columns, whose rows count as independent."""

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.solvers.clusters import centre
from miknock_core.design.grouping import Grouping
from miknock_core.selection.knockoffs.gaussian import BlockSampler
from miknock_core.selection.knockoffs.masking import Filler, Gaps


class MaskedPairs:
    """`design` holds the originals, their knockoffs, the outcome, the fixed columns, and the intercept."""

    def __init__(
        self,
        columns: Array,
        gaps: Gaps,
        starts: Array,
        outcome: Array,
        intercept: Array,
        noise_scale: Array,
        units: Grouping,
    ) -> None:
        """The (columns, rows) are the candidates' up to starts[-1], and then the fixed ones. They are overwritten."""
        size, rows = int(starts[-1]), columns.shape[1]
        self.size, self.missing, self.units = size, gaps.missing, units
        self.intercept = (intercept / np.sqrt((intercept**2).mean())).astype(np.float32)[None]
        completed, outcome = self._standardised(columns), self._standardised(outcome)
        self.sampler = BlockSampler(completed[:size], starts, completed[size:], noise_scale, units)
        covariance = np.empty((len(completed), len(completed)))
        covariance[:size, :size] = self.sampler.covariance - self.sampler.s / 2  # of U, the mean of a pair
        covariance[size:] = completed[size:] @ completed.T / rows
        covariance[:size, size:] = covariance[size:, :size].T
        self.filler = Filler(_positive(covariance), gaps)
        self.design = np.empty((rows, size + len(completed) + 2), np.float32).T  # a draw works row by row
        self.places = np.r_[:size, 2 * size + 1 : len(self.design) - 1]
        self.design[:size], self.design[2 * size + 1 : -1] = completed[:size], completed[size:]
        self.design[2 * size], self.design[-1] = outcome, self.intercept
        # Where being missing depends on the outcome, a mean difference in the observed cells would predict it.
        difference = self.sampler.mean
        centre(difference, self.intercept * ~self.missing[:size], np.arange(size))
        self.centres = np.subtract(completed[:size], difference, out=difference).T.copy()
        self.noise = difference.reshape(self.centres.shape)  # its memory is now free

    def draw(self, rng: np.random.Generator, signs: Array, conditioned: bool = True) -> tuple[Array, Array]:
        """Write a new masked pair into the design, from the rows' `signs`, and return its originals and knockoffs."""
        self.sampler.noise(rng, signs, self.noise, conditioned)
        self._mask()
        return self.design[: self.size], self.design[self.size : 2 * self.size]

    def negate(self) -> None:
        """Write the pair that has the last draw's noise with the other sign."""
        np.negative(self.noise, out=self.noise)
        self._mask()

    def _mask(self) -> None:
        self.filler.mask_pairs(self.centres, self.noise, self.design.T, self.places)

    def _standardised(self, columns: Array) -> Array:
        """A column of which whitening and centring leave next to nothing stays next to nothing."""
        centre(columns, self.intercept, np.zeros(len(columns), np.int64))
        columns /= np.sqrt(np.maximum(np.vecdot(columns, columns) / columns.shape[1], 1e-9))[:, None]
        return columns


def _positive(covariance: Array) -> Array:
    """With a shrunk model, S can exceed the sample's covariance in directions that have no data."""
    try:
        np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        return np.asarray((vectors * np.maximum(values, 0)) @ vectors.T)
    return covariance
