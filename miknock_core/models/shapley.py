"""Shapley values of the variance of a linear predictor x'b (Lindeman, Merenda and Gold, 1980; Grömping, 2007).

The value of a set S of players is the variance of the projection of x'b on the columns that need no other player:
c_S' C_SS^-1 c_S, where C = Cov(x) and c = C b. A player's share is its gain, averaged over the orders of entry.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import TypeAlias

import numpy as np

from miknock_core.base.arrays import Array

# (C, b) -> each player's share of b'Cb. Each of the three has a first axis, for several sets that are taken at once.
Solver: TypeAlias = Callable[[Array, Array], Array]

MOST_ENUMERATED = 15
SHIFTS = 4  # each random order is used from this many starting points, forwards and backwards
RIDGE = 1e-12  # on the scale of correlations: a column that earlier ones determine then adds nothing


class Game:
    def __init__(self, needs: Array) -> None:
        """`needs` is (columns, players): a column enters once all the players that it needs are in."""
        self.needs, self.players = needs, needs.shape[1]

    @property
    def order_cost(self) -> float:
        """Like `enumeration_cost`, in array cells gone through, of which a core does about 300 million a second."""
        width = len(self.needs) + 1
        return 2000 + 2 * width**2 + width**3 / 100

    @cached_property
    def enumeration_cost(self) -> float:
        if self.players > MOST_ENUMERATED:
            return math.inf
        deciding = self._tree[2]
        return float(2.0**deciding @ np.arange(len(deciding), 0, -1) ** 2 + 2**self.players * self.players * 2)

    def unique(self, covariance: Array, beta: Array) -> Array:
        """Each player's gain when it enters last: b_J' ((C^-1)_JJ)^-1 b_J, over the columns J that need it."""
        precision = np.linalg.inv(_bordered(covariance, beta)[:, :-1, :-1])
        scaled, gains = beta * _spreads(covariance), []
        for own in map(np.flatnonzero, self.needs.T):
            solved = np.linalg.solve(precision[:, own[:, None], own], scaled[:, own, None])
            gains.append(np.vecdot(scaled[:, own], solved[..., 0]))
        return np.transpose(gains)

    @cached_property
    def _tree(self) -> tuple[Array, Array, Array]:
        """The players, widest first, since late ones are handled in many subsets; the columns; who decides on each."""
        players = np.argsort(-self.needs.sum(0), kind="stable")
        deciding = (self.needs[:, players] * np.arange(self.players)).max(1, initial=0)
        columns = np.argsort(deciding, kind="stable")
        return players, columns, deciding[columns]

    def enumerated(self, covariance: Array, beta: Array) -> Array:
        """Every subset, by a binary tree: each player doubles the matrices, sweeping its columns out of one half."""
        players, columns, deciding = self._tree
        bits = self.needs[np.ix_(columns, players)] @ (1 << np.arange(self.players))
        places = np.append(columns, len(columns))
        left = _bordered(covariance, beta).T[places[:, None], places, None]  # (columns, columns, subsets, sets)
        for depth in range(self.players):
            subsets, swept, own = np.arange(1 << depth, 2 << depth)[:, None], left, bits[deciding == depth]
            for needed in own:
                factors = swept[1:, :1] * ((subsets & needed == needed) / swept[0, 0])
                swept = swept[1:, 1:] - factors * swept[:1, 1:]
            left = np.concatenate([left[len(own) :, len(own) :], swept], axis=2)
        shares = np.empty((len(beta), self.players))
        shares[:, players] = _mean_gains(left[0, 0, 0] - left[0, 0], self.players).T
        return shares

    def sampled(self, orders: int, rng: np.random.Generator) -> Solver:
        """Over these many random orders, the same at every call. Shifts and reversals balance early and late entry."""
        cycles = [rng.permutation(self.players) for _ in range(-(-orders // (2 * SHIFTS)))]
        shifts = np.arange(SHIFTS)[:, None] * self.players // SHIFTS
        shifted = np.concatenate([(cycle + shifts) % self.players for cycle in cycles])
        times = np.stack([shifted, self.players - 1 - shifted], 1).reshape(-1, self.players)[:orders]
        needed, bounds = np.nonzero(self.needs)[1], np.cumsum([0, *self.needs.sum(1)[:-1]])
        entry = np.maximum.reduceat(times[:, needed], bounds, axis=1)
        columns = np.argsort(entry, axis=1, kind="stable")
        credited = np.take_along_axis(np.argsort(times, axis=1), np.take_along_axis(entry, columns, 1), 1)
        return partial(self._along, columns, credited)

    def _along(self, columns: Array, credited: Array, covariance: Array, beta: Array) -> Array:
        from miknock_core.base.solvers.entry_gains import entry_gains  # Numba is slow to load

        gains = (entry_gains(bordered, columns).ravel() for bordered in _bordered(covariance, beta))
        return np.array([np.bincount(credited.ravel(), each, self.players) for each in gains]) / len(columns)


def _spreads(covariance: Array) -> Array:
    return np.sqrt(np.maximum(covariance.diagonal(0, 1, 2), 1e-18))


def _bordered(covariance: Array, beta: Array) -> Array:
    """The columns' correlations, with their covariances with x'b as a last row and column."""
    spreads, link, (sets, size) = _spreads(covariance), np.vecdot(covariance, beta[:, None]), beta.shape
    bordered = np.empty((sets, size + 1, size + 1))
    bordered[:, :-1, :-1] = covariance / (spreads[:, None] * spreads[..., None]) + RIDGE * np.eye(size)
    bordered[:, -1, :-1] = bordered[:, :-1, -1] = link / spreads
    bordered[:, -1, -1] = 2 * np.vecdot(beta, link) + 1  # anything above b'Cb keeps it positive definite
    return bordered


def _mean_gains(values: Array, players: int) -> Array:
    """sum_S |S|! (n - |S| - 1)! / n! (v(S + j) - v(S)), where the bits of a value's position are its players."""
    without, with_it, weights = _entries(players)
    return np.asarray(weights @ (values[with_it] - values[without]))


@cache
def _entries(players: int) -> tuple[Array, Array, Array]:
    """For each player, the subsets of the others before and after it enters; and those subsets' weights."""
    others, own = np.arange(1 << (players - 1)), 1 << np.arange(players)[:, None]
    without = others % own + others // own * 2 * own  # with a zero at the player's own bit
    weights = np.array([1 / (players * math.comb(players - 1, size)) for size in range(players)])
    return without, without + own, weights[np.bitwise_count(others)]
