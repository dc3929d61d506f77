"""Second-order knockoffs: they have the right means and covariances.

For originals X with covariance Sigma, a block-diagonal S says how far each variable is from its knockoff.
The half difference D = (X - knockoff) / 2 = (S / 2) Sigma^-1 X + noise has covariance S / 2.
"""

import numpy as np

from miknock_core.base.arrays import Array, gram_of, orthonormal
from miknock_core.design.grouping import Grouping
from miknock_core.selection.knockoffs.separation import maximum_entropy_blocks

JITTER = 1e-4  # on the diagonal of a correlation matrix, for columns that are exactly collinear
MOST_LEVERAGE = 0.9


def shrunk_covariance(x: Array) -> Array:
    """The Ledoit-Wolf estimate from centred (columns, rows)."""
    size, rows = x.shape
    sample = gram_of(x) / rows
    target = np.trace(sample) / size * np.eye(size)
    distance = ((sample - target) ** 2).sum()
    noise = (((x.astype(float) ** 2).sum(0) ** 2).mean() - (sample**2).sum()) / rows
    share = float(np.clip(noise / distance, JITTER, 1)) if distance > 0 else 1.0
    return (1 - share) * sample + share * target


def noise_root(precision: Array, s: Array) -> tuple[Array, Array]:
    """The matrices that give D from X and from standard noise."""
    slopes = s / 2 @ precision
    values, vectors = np.linalg.eigh(s / 2 - slopes @ s / 2)
    # The symmetric root, since rounding can turn the eigenvectors and would then change every draw.
    halves = vectors * np.maximum(values, 0) ** 0.25
    return slopes, halves @ halves.T


class BlockSampler:
    """Knockoffs of blocks of dummy columns, from their sample covariance given some columns.

    The standard noise is the originals themselves, sphered, with one random sign for each independent unit. So a
    knockoff's score has the sandwich variance of its original's, whatever goes on inside a unit (compare Hemerik,
    Goeman and Finos, 2020). Sphering by the symmetric root keeps each column closest to its own variable.

    All columns are centred, and their rows' spread goes with `root_weights`, whose squares average 1. With fewer than
    two rows a column the covariance is `shrunk`. Such rows cannot be sphered, so their noise is normal.
    """

    def __init__(self, x: Array, starts: Array, conditioning: Array, root_weights: Array, units: Grouping) -> None:
        size, rows = x.shape
        self._root_weights, self.basis = root_weights, orthonormal(conditioning, 1 / rows, JITTER)
        explained = x @ self.basis.T / rows
        residual = self._less(x, explained)
        covariance = gram_of(residual) / rows
        self.covariance = covariance + explained @ explained.T  # of the originals themselves
        self.free_rows = rows - 1 - len(self.basis)
        self.shrunk = self.free_rows <= 2 * size
        if self.shrunk:
            scale = np.sqrt((residual**2).mean(1) + JITTER)
            covariance = (shrunk_covariance(residual / scale[:, None]) + JITTER * np.eye(size)) * np.outer(scale, scale)
        else:
            covariance[np.diag_indices(size)] += JITTER
        values, vectors = np.linalg.eigh(covariance)
        halves = vectors / np.maximum(values, JITTER / 2) ** 0.25
        sphering = halves @ halves.T
        precision = sphering @ sphering.T
        self.s = maximum_entropy_blocks(precision, starts)
        slopes, root = noise_root(precision, self.s)
        self.mean = 2 * slopes.astype(np.float32) @ residual  # of the originals less their knockoffs
        # Centring and conditioning take some of the noise's variance, as they took some of the originals'.
        weights = root_weights.astype(float) ** 2
        left = rows - (weights**2).sum() / weights.sum() - (self.basis**2 @ weights).sum() / rows
        self._root = (2 * root * np.sqrt(rows / max(left, 1))).astype(np.float32)
        self._unflipped = None
        if not self.shrunk:
            self._unflipped = _unshrunk(sphering.astype(np.float32) @ residual, units).T @ self._root

    def _less(self, x: Array, explained: Array) -> Array:
        if not len(self.basis):
            return x
        fitted = np.dot(explained, self.basis)  # with one column, matmul would not use BLAS
        return np.subtract(x, fitted, out=fitted)

    def noise(self, rng: np.random.Generator, signs: Array, out: Array, conditioned: bool = True) -> None:
        """(rows, columns); a knockoff is X less `mean` plus this, once the intercept is regressed out.

        Unless it is `conditioned`, the given columns must be regressed out too.
        """
        if self._unflipped is None:
            out[:] = (rng.standard_normal(out.shape, np.float32) * self._root_weights[:, None]) @ self._root
        else:
            np.multiply(self._unflipped, signs[:, None], out=out)
        if conditioned and len(self.basis):
            out -= self.basis.T @ (self.basis @ out / len(out))


def _unshrunk(sphered: Array, units: Grouping) -> Array:
    """Sphering shrinks what has a high leverage, as a fit shrinks its residual: a unit's mean, or a row's departure
    from it. Undo that, as the bias-reduced sandwich does, and keep each column's size. In place.
    """

    def undone(part: Array, rows: Array | float) -> Array:
        leverages = np.einsum("ji,ji->i", part, part) * rows / sphered.shape[1]
        part *= np.float32((1 - np.minimum(leverages, MOST_LEVERAGE)) ** -0.5)
        return part

    sizes = np.vecdot(sphered, sphered)
    if units.count == sphered.shape[1]:
        undone(sphered, 1.0)
    else:
        means = units.means(sphered).astype(np.float32)
        sphered -= units.spread(means)
        undone(sphered, 1.0)
        sphered += units.spread(undone(means, units.sizes))
    sphered *= np.sqrt(sizes / np.maximum(np.vecdot(sphered, sphered), JITTER))[:, None]
    return sphered
