"""A quick look at the products of all pairs, which names the few that are worth a proper test."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.special import chdtrc

from miknock_core.base.arrays import Array
from miknock_core.design.grouping import Grouping
from miknock_core.design.terms import Term
from miknock_core.selection.masked.columns import Part

MOST_COLUMNS, ROWS_A_COLUMN = 50, 20  # a product of two large factors could not be fitted


class Products:
    """Three matrix products give every pair's variance, and two more its score."""

    def __init__(self, scores: Sequence[Part], widths: Array, groupings: Sequence[Grouping]) -> None:
        """`widths` count the variables' columns in the refit, where an ordinal one has more than its score."""
        seen = np.array([~part.missing for part in scores], np.float32)
        together = np.maximum(seen @ seen.T, 1)
        # Only the rows in which both are observed say anything about a pair, and a rotated questionnaire may have none.
        tried = np.triu(np.outer(widths, widths) <= np.minimum(MOST_COLUMNS, together / ROWS_A_COLUMN), 1)
        paired = np.flatnonzero(tried.any(0) | tried.any(1))
        self.scores, self.groupings = [scores[k] for k in paired.tolist()], groupings
        self.tried = tried[np.ix_(paired, paired)]
        self.sizes = np.array([len(part.columns) for part in self.scores], int)
        self.starts, owners = np.cumsum(self.sizes) - self.sizes, paired.repeat(self.sizes)
        self.seen, counts = seen[owners], together[np.ix_(owners, owners)]
        self.x = np.concatenate([seen[:0], *(part.columns for part in self.scores)]) * self.seen
        self.squares = self.x * self.x

        # The share of a product's sum of squares that is left once 1, a and b are regressed out.
        a, aa = self.x @ self.seen.T / counts, self.squares @ self.seen.T / counts
        ab, aab, aabb = (
            self.x @ self.x.T / counts,
            self.squares @ self.x.T / counts,
            self.squares @ self.squares.T / counts,
        )
        variance, covariance, with_a = aa - a * a + 1e-6, ab - a * a.T, aab - ab * a
        determinant = np.maximum(variance * variance.T - covariance**2, 1e-6)
        on_a = (with_a * variance.T - with_a.T * covariance) / determinant
        left = aabb - ab**2 - on_a * with_a - (on_a * with_a).T
        self.share, self.on_a, self.on_one = left / np.maximum(aabb, 1e-9), on_a, ab - on_a * a - (on_a * a).T

    def promising(self, pull: Array, count: int) -> list[Term]:
        if not self.scores:
            return []
        pull = (pull / max(np.abs(pull).max(), 1e-300)).astype(np.float32)
        pulled = self.x * pull
        parents = self.on_a * (pulled @ self.seen.T)
        score = pulled @ self.x.T - parents - parents.T - self.on_one * ((self.seen * pull) @ self.seen.T)
        variance = (pulled * pulled) @ self.squares.T * self.share
        levels = np.repeat([part.level for part in self.scores], self.sizes)
        crossed = np.repeat([part.crossed for part in self.scores], self.sizes)
        shared = np.minimum.outer(levels, levels) * np.equal.outer(crossed, crossed)
        for level, grouping in enumerate(self.groupings, 1):
            # The pulls of a unit's rows largely cancel, and a product that is constant there sees only their sum.
            ratio = (np.bincount(grouping.codes, pull) ** 2).sum() / (pull**2).sum()
            variance[shared == level] *= ratio
        squares = np.where(self.share > 1e-3, score**2 / np.maximum(variance, 1e-20), 0)
        by_pair = np.add.reduceat(np.add.reduceat(squares, self.starts, 0), self.starts, 1)[self.tried]
        widths = np.outer(self.sizes, self.sizes)[self.tried]
        # Among pairs of one width the statistic gives the order, so only the largest need a p-value.
        ranks = np.argsort(-by_pair, kind="stable")
        ranks = np.concatenate([ranks[widths[ranks] == width][:count] for width in np.unique(widths)])
        ranks = ranks[np.lexsort((-by_pair[ranks], chdtrc(widths[ranks], by_pair[ranks])))[:count]]
        names = [part.term.parents[0] for part in self.scores]
        return [Term("interaction", (names[a], names[b])) for a, b in np.argwhere(self.tried)[ranks]]


def promising_triples(scores: Sequence[Part], pull: Array, count: int) -> list[Term]:
    """Among a few variables of one column each, by the squared scores of a product of three and of its pairs."""
    if len(scores) < 3:
        return []
    x = np.concatenate([part.columns * ~part.missing for part in scores])
    pulled = x * (pull / max(np.abs(pull).max(), 1e-300)).astype(np.float32)

    squares, pulled_squares = x * x, pulled * pulled

    def squared_scores(factors: Array, their_squares: Array) -> Array:
        return np.asarray((pulled @ factors.T) ** 2 / np.maximum(pulled_squares @ their_squares.T, 1e-20))

    pairs, triples = squared_scores(x, squares), np.zeros((len(x),) * 3, np.float32)
    for k in range(len(x) - 2):
        triples[k, :, k + 2 :] = squared_scores(x[k + 2 :] * x[k], squares[k + 2 :] * squares[k])
    places = np.array(list(combinations(range(len(x)), 3)))
    a, b, c = places.T
    ranks = np.argsort(-(triples[a, b, c] + pairs[a, b] + pairs[a, c] + pairs[b, c]), kind="stable")[:count]
    return [Term("interaction", tuple(scores[k].term.parents[0] for k in triple)) for triple in places[ranks]]


def pairs_in(term: Term) -> list[Term]:
    """Those that a product of three needs beside it."""
    return [Term("interaction", pair) for pair in combinations(term.parents, 2) if len(term.parents) > 2]
