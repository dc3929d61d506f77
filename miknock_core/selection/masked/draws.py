"""Many knockoff draws for the price of two, by balanced half-samples of the noise's sign.

A draw gives each independent unit a sign. The lasso needs only the Gram matrix, a sum over rows. So the units are dealt
into blocks, each block's Gram matrix is computed under both signs, and a draw adds up one of each. Its signs are a row
of a Hadamard matrix. Those are orthogonal, which leaves the products of two draws' noise with the outcome uncorrelated,
as those of independent draws are.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import hadamard

from miknock_core.base.arrays import Array
from miknock_core.selection.masked.pairs import MaskedPairs

MOST_BLOCKS, FEWEST_ROWS = 32, 16
MOST_CELLS, MOST_DESIGNS = 8_000_000, 4  # the blocks' Gram matrices may fill so many cells, or copies of the design
# The noise should be uncorrelated with the fixed columns, and a change of signs undoes that. Their share of the rows
# bounds the error in its variance, so past this one every draw gets noise of its own.
FIXED_SHARE = 0.03
PANEL = 128  # rows of a Gram matrix, which is kept from its diagonal onwards
CACHED = 512  # cells of every block at a time


class Draws:
    """A draw depends only on the seed and its own number, however the draws are shared among workers."""

    def __init__(self, pairs: MaskedPairs, seed: int) -> None:
        self.pairs, self.units, self.seed, (width, rows) = pairs, pairs.units, seed, pairs.design.shape
        self._panels, self._cells = list[tuple[slice, slice]](), 0
        for first in range(0, width, PANEL):
            last, start = min(first + PANEL, width), self._cells
            self._cells += (last - first) * (width - first)
            self._panels.append((slice(first, last), slice(start, self._cells)))
        room = max(MOST_CELLS, MOST_DESIGNS * width * rows)
        most = min(MOST_BLOCKS, rows // FEWEST_ROWS, room // self._cells, pairs.units.count // 2)
        alone = most < 4 or len(pairs.sampler.basis) > FIXED_SHARE * rows
        self.blocks = 1 if alone else 1 << most.bit_length() - 1
        self._batch, self._grams = -1, np.empty(0)

    def dealt(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each row's sign and block. Units go in pairs of opposite sign, so that every draw has half of each."""
        pairs, second = np.divmod(rng.permutation(self.units.count), 2)
        blocks = (pairs % self.blocks).astype(np.int8)
        return self.units.spread((1 - 2 * second).astype(np.float32)), self.units.spread(blocks)

    def gram(self, draw: int) -> Array:
        """Of the pairs' design, over the number of rows."""
        batch, place = divmod(draw, self.blocks)
        if batch != self._batch:
            self._batch, self._grams = -1, np.empty(0)  # two batches are never held at once
            self._batch, self._grams = batch, self._balanced(np.random.default_rng([self.seed, batch]))
        gram = np.empty((len(self.pairs.design),) * 2, np.float32)
        for own, panel in self._panels_of(self._grams[place]):
            gram[own, own.start :], gram[own.stop :, own] = panel, panel[:, len(panel) :].T
        return gram

    def _panels_of(self, cells: Array) -> Iterator[tuple[slice, Array]]:
        return ((own, cells[places].reshape(own.stop - own.start, -1)) for own, places in self._panels)

    def _products(self, block: Array, out: Array) -> Array:
        for own, panel in self._panels_of(out):
            np.matmul(block[:, own].T, block[:, own.start :], out=panel)
        return out

    def _balanced(self, rng: np.random.Generator) -> Array:
        design, count, (signs, homes) = self.pairs.design.T, self.blocks, self.dealt(rng)
        self.pairs.draw(rng, signs, conditioned=count == 1)
        parts = np.empty((count, self._cells), np.float32)
        if count == 1:
            return self._products(design, parts[0])[None] / np.float32(len(design))
        blocks = np.split(np.argsort(homes, kind="stable"), np.cumsum(np.bincount(homes))[:-1])
        for part, rows in zip(parts, blocks, strict=True):
            self._products(design.take(rows, axis=0), part)
        parts[0], negated = parts.sum(0), np.empty_like(parts[0])
        self.pairs.negate()
        for part, rows in zip(parts[1:], blocks[1:], strict=True):
            np.subtract(self._products(design.take(rows, axis=0), negated), part, out=part)
        taken = (hadamard(count) < 0) / np.float32(len(design))
        taken[:, 0] = 1 / len(design)  # the first part is now the sum, and the others are what negating a block changes
        for first in range(0, self._cells, CACHED):
            parts[:, first : first + CACHED] = taken @ parts[:, first : first + CACHED]
        return parts
