"""Nested adaptive Gauss-Hermite quadrature (Liu and Pierce, 1994; Rabe-Hesketh, Skrondal and Pickles, 2005).

Each level adds an axis of nodes before the last one, so with three levels the rows have shape (outer, inner, rows).
A cluster's nodes are adapted afresh at each node of the unit above it, unless those lie close together, as in a unit of
many clusters. Then one set of nodes is reweighted for all, and the rows have no outer axis.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from miknock_core.base.arrays import Array
from miknock_core.models.families.family import Likelihood, Terms

MODE_STEPS = 80
SD_STEPS = (1, 2, 4)  # past each of these standard deviations, a level takes its next number of nodes
NODE_COUNTS = ((9, 21, 51, 121), (7, 13, 25, 51))  # a unit of several clusters has a more nearly normal posterior
MOST_TILT = 1.0  # the shift, in the clusters' standard deviations, over which their nodes are used again
SPARE_NODES = 1.5  # times as many, so that they lose no accuracy by it


class Tiers:
    """Rows within clusters within larger units, sorted so that whatever belongs together lies together.

    Level 0 is the rows. `members[l - 1]` counts, for each unit of level l, its units of level l - 1.
    """

    def __init__(self, rows: int, members: tuple[Array, ...] = ()) -> None:
        self.rows, self.members, self.top = rows, members, len(members)
        self.counts = (rows, *map(len, members))
        self._firsts = [np.cumsum(each) - each for each in members]
        self._summing: dict[int, csr_array] = {}  # of `cluster_products`, by the number of sets

    def sums(self, values: Array, source: int, target: int) -> Array:
        """Sum the last axis, from the units of one level to those of a higher one."""
        for firsts in self._firsts[source:target]:
            values = np.add.reduceat(values, firsts, axis=-1)
        return values

    def spread(self, values: Array, source: int, target: int = 0) -> Array:
        """Repeat the last axis, from the units of one level to those of a lower one."""
        for members in reversed(self.members[target:source]):
            values = np.repeat(values, members, axis=-1)
        return values

    def cluster_sums(self, values: Array, weights: Array) -> Array:
        """Weighted, over each cluster's rows."""
        return self.sums(_weighted(values, weights), 0, 1)

    def cluster_products(self, values: Array, design: Array) -> Array:
        """(sets, clusters, columns): (sets, rows) times (rows, columns), summed over each cluster's rows."""
        if design.shape[1] == 1:
            return self.sums(values * design.T, 0, 1)[..., None]
        if (sets := len(values)) not in self._summing:
            starts = np.append(self.rows * np.arange(sets)[:, None] + self._firsts[0], values.size).astype(np.int32)
            self._summing[sets] = csr_array(
                (np.empty(values.size), np.tile(np.arange(self.rows, dtype=np.int32), sets), starts)
            )
        summing = copy(self._summing[sets])  # quicker than having its pattern checked again
        summing.data = values.ravel()
        return np.asarray(summing @ design).reshape(sets, -1, design.shape[1])

    def pieces(self, rows: int) -> Iterator[tuple[slice, slice, "Tiers"]]:
        """Runs of whole top-level units with about so many rows: their rows, their units, and their tiers."""
        ends = np.cumsum(self.sums(np.ones(self.rows, np.intp), 0, self.top))
        edges = [np.unique([0, *np.searchsorted(ends, np.arange(rows, self.rows, rows)) + 1, len(ends)])]
        for members in reversed(self.members):
            edges.insert(0, np.append(0, np.cumsum(members))[edges[0]])
        for starts, stops in pairwise(np.transpose(edges).tolist()):
            spans = list(map(slice, starts, stops))
            within = tuple(members[span] for members, span in zip(self.members, spans[1:], strict=True))
            yield spans[0], spans[-1], Tiers(stops[0] - starts[0], within)


def _weighted(values: Array, weights: Array) -> Array:
    """Most rows have no weights, and a pass over every node is then spared."""
    return values if (weights == 1).all() else values * weights


def node_counts(sds: Array) -> tuple[int, ...]:
    return tuple(NODE_COUNTS[level][np.searchsorted(SD_STEPS, abs(sd), "right")] for level, sd in enumerate(sds))


@cache
def _rule(count: int) -> tuple[Array, Array]:
    """Gauss-Hermite nodes, and the logs of their weights over the standard normal density."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes[:, None], (np.log(weights / weights.sum()) + nodes**2 / 2)[:, None]


@dataclass(frozen=True)
class Integral:
    height: Array  # (..., units) the log-likelihood of each unit of the highest level
    terms: Terms  # of the rows, unweighted, at every node
    nodes: tuple[Array, ...] = ()  # from the clusters up, each (..., nodes, units)
    posteriors: tuple[Array, ...] = ()  # each node's share of its integral, given the nodes of the levels above

    @classmethod
    def over(cls, nodes: Array, joint: Array, terms: Terms, inner: "Integral | None" = None) -> "Integral":
        """From the log of each node's part in it."""
        peak = joint.max(-2, keepdims=True)
        posterior = np.exp(joint - peak)
        total = posterior.sum(-2, keepdims=True)
        below, shares = (inner.nodes, inner.posteriors) if inner else ((), ())
        return cls((peak + np.log(total))[..., 0, :], terms, (*below, nodes), (*shares, posterior / total))

    def tilted(self, shifts: Array) -> "Integral":
        """The clusters' integral with eta higher by `shifts` (..., clusters) standard deviations.

        Each node moves down by as much, so that the rows stay as they are and only the normal density changes.
        """
        nodes = self.nodes[0] - shifts[..., None, :]
        joint = self.height + np.log(self.posteriors[0] + 1e-300) + (self.nodes[0] ** 2 - nodes**2) / 2
        return Integral.over(nodes, joint, self.terms)


def expectation(posterior: Array, values: Array) -> Array:
    return np.einsum("...qj,...qj->...j", posterior, values)


@dataclass
class Integrator:
    """For one linear predictor, and so for one call of `integral` at the top level."""

    likelihood: Callable[[Array], Likelihood]  # of the rows, at a linear predictor
    tiers: Tiers
    row_weights: Array
    sds: Array
    counts: tuple[int, ...]  # of each level's nodes
    modes: list[Array]  # of each level's z: the search starts from them, and leaves the new ones in their place
    _last: tuple[Array, Integral] | None = field(default=None, init=False)  # see `_clusters`

    def integral(self, level: int, eta: Array) -> Integral:
        """Over the intercepts up to `level`; those of higher levels are in `eta`.

        The standard nodes t_q, of weight v_q, move to z_q = mode + width t_q, and a unit's integral is
        sum_q v_q width L(z_q) phi(z_q) / phi(t_q), where L is the product of its members' likelihoods.
        """
        if level == 0:
            terms = self.likelihood(eta).terms()
            return Integral(_weighted(terms.height, self.row_weights), terms)
        modes, widths = (each[..., None, :] for each in self._peaks(level, eta))
        standard, log_weights = _rule(self.counts[level - 1])
        nodes = modes + widths * standard
        shifts = self.sds[level - 1] * nodes
        inner = (
            self._clusters(eta, shifts) if level == 2 else self.integral(0, self._shifted(1, eta[..., None, :], shifts))
        )
        joint = log_weights + np.log(widths) - nodes**2 / 2 + self.tiers.sums(inner.height, level - 1, level)
        return Integral.over(nodes, joint, inner.terms, inner)

    def _shifted(self, level: int, eta: Array, shifts: Array) -> Array:
        shifted = self.tiers.spread(shifts, level)
        return shifted + eta if shifted.ndim < eta.ndim else np.add(shifted, eta, out=shifted)

    def _clusters(self, eta: Array, shifts: Array) -> Integral:
        """The clusters' integral, given these intercepts (..., units) above them. A near one is used again."""
        if self._last is not None:
            moves = shifts - self._last[0]
            if np.abs(moves).max() < MOST_TILT * abs(self.sds[0]):
                return self._last[1].tilted(self.tiers.spread(moves / self.sds[0], 2, 1))
        if shifts.ndim > 1:
            return self.integral(1, self._shifted(2, eta, shifts))
        finer = replace(self, counts=(int(SPARE_NODES * self.counts[0]),))
        self._last = shifts, finer.integral(1, self._shifted(2, eta, shifts))
        return self._last[1]

    def _slopes(self, level: int, eta: Array, shifts: Array) -> tuple[Array, Array]:
        """The score and curvature of each unit of `level` by a shift of all its rows, given its own intercept."""
        if level == 1:
            rows = self.likelihood(self._shifted(1, eta, shifts))
            score, curvature = (self._by_cluster(each) for each in rows.slopes())
            return score, curvature
        clusters = self._clusters(eta, shifts)
        scores, posterior = self._by_cluster(clusters.terms.scores[0]), clusters.posteriors[0]
        score = expectation(posterior, scores)
        curvatures = self._by_cluster(clusters.terms.curvatures[0, 0]) - (scores - score) ** 2
        curvature = np.maximum(expectation(posterior, curvatures), 0)
        return self.tiers.sums(score, 1, 2), self.tiers.sums(curvature, 1, 2)

    def _by_cluster(self, values: Array) -> Array:
        return self.tiers.cluster_sums(values, self.row_weights)

    def _peaks(self, level: int, eta: Array) -> tuple[Array, Array]:
        """The mode and width of each unit's posterior of z: Newton's method, kept inside a bracket.

        The mode solves sd score = z, and the width is (1 + sd^2 curvature)^(-1/2). Above the clusters these come from
        the integrated likelihood: with many small clusters, the joint mode of all intercepts is far from its peak.
        """
        sd, modes = self.sds[level - 1], self.modes[level - 1]
        low, high, stride = np.array(-np.inf), np.array(np.inf), 2 / max(abs(sd), 1e-9)
        for _ in range(MODE_STEPS):
            score, curvature = self._slopes(level, eta, sd * modes)
            slope, widths = sd * score - modes, (1 + sd**2 * curvature) ** -0.5
            low, high = np.where(slope > 0, modes, low), np.where(slope < 0, modes, high)
            step = slope * widths**2
            moved = modes + np.clip(step, -stride, stride)
            near = np.abs(step) < 0.01 * widths
            modes = np.where(near | ((low < moved) & (moved < high)), moved, (low + high) / 2)
            if near.all():
                break
        if modes.ndim == 1 and np.isfinite(modes).all():
            self.modes[level - 1] = modes
        return modes, widths


@dataclass(frozen=True)
class _Channel:
    """One way in which parameters reach a row: they add (design @ parameters) * z to an argument of its likelihood."""

    argument: int
    design: Array  # (rows, its parameters)
    place: slice  # among all parameters
    level: int = 0  # a standard deviation is the coefficient of its level's z; for the others z is 1


class Scoring:
    """Scores and information of an integrated likelihood, from those of the rows at every node.

    They are by the coefficients, then the family's own parameters, then each level's standard deviation.
    """

    def __init__(
        self, integral: Integral, tiers: Tiers, weights: Array, x: Array, designs: Sequence[Array], predictors: int
    ) -> None:
        self._integral, self._tiers, self._weights, self._terms = integral, tiers, weights, integral.terms
        columns = predictors * x.shape[1]
        first_sd = columns + (designs[0].shape[1] if designs else 0)
        self._size = first_sd + tiers.top
        self._fixed = [_Channel(a, x, slice(a, columns, predictors)) for a in range(predictors)]
        self._fixed += [_Channel(a, design, slice(columns, first_sd)) for a, design in enumerate(designs, predictors)]
        self._channels, ones = list(self._fixed), np.ones((tiers.rows, 1))
        for level in range(1, tiers.top + 1):
            self._channels.append(_Channel(0, ones, slice(first_sd + level - 1, first_sd + level), level))
        self._masses: dict[int, Array] = {}
        self._row_masses: dict[tuple[int, tuple[int, ...]], Array] = {}
        self._scores: Array | None = None  # once the information has found them on its way

    def _lowered(self, values: Array, source: int, target: int) -> Array:
        """From the nodes and units of one level to a shape that broadcasts against those of a lower one."""
        spread = self._tiers.spread(values, source, target)
        return spread.reshape(*values.shape[:-1], *[1] * (source - target), -1)

    def mass(self, level: int) -> Array:
        """The posterior probability of each node of `level` together with the nodes above it."""
        if level not in self._masses:
            above = 1 if level == self._tiers.top else self._lowered(self.mass(level + 1), level + 1, level)
            self._masses[level] = self._integral.posteriors[level - 1] * above
        return self._masses[level]

    def _mass_times(self, *levels: int) -> Array:
        """That of the clusters' nodes, times the z of these levels."""
        return math.prod((self._lowered(self._integral.nodes[k - 1], k, 1) for k in levels), start=self.mass(1))

    def _mean(self, values: Array, *channels: _Channel) -> Array:
        """For each row, its weight times the posterior mean of the values times the z of these channels."""
        if not self._tiers.top:
            return values * self._weights
        values = values.reshape(-1, self._tiers.rows)
        levels = tuple(channel.level for channel in channels if channel.level)
        if (key := (len(values), levels)) not in self._row_masses:
            mass = self._mass_times(*levels)
            # The values lack the outer axes along which they do not change.
            self._row_masses[key] = self._tiers.spread(mass.reshape(-1, len(values), mass.shape[-1]).sum(0), 1)
        return np.einsum("qi,qi->i", self._row_masses[key], values) * self._weights

    @cached_property
    def _curvatures(self) -> Array:
        """Each cluster's by its intercept, at every node."""
        return self._tiers.cluster_sums(self._terms.curvatures[0, 0], self._weights)

    def scores(self) -> Array:
        """(parameters, top-level units), unweighted: the posterior mean of the score given the intercepts."""
        if self._scores is not None:
            return self._scores
        tiers = self._tiers
        scores = np.zeros((self._size, tiers.counts[min(tiers.top, 1)]))
        for channel in self._channels:
            mean, design = self._mean(self._terms.scores[channel.argument], channel), channel.design
            scores[channel.place] += tiers.cluster_products(mean[None], design)[0].T if tiers.top else design.T * mean
        return tiers.sums(scores, 1, tiers.top)

    def information(self, weights: Array) -> Array:
        """(sets, parameters, parameters): the observed information for each set of top-level weights (sets, units).

        By Louis's (1982) identity it is what the intercepts would give if they were known, less the posterior variance
        of the score.
        """
        total = np.zeros((len(weights), self._size, self._size))
        for k, left in enumerate(self._channels):
            for right in self._channels[: k + 1]:
                low, high = sorted((left.argument, right.argument))
                if right.level:  # both are standard deviations, whose z is the same in all rows of a cluster
                    by_node = self._mass_times(left.level, right.level) * self._curvatures
                    mean = by_node.reshape(-1, self._tiers.counts[1]).sum(0)
                    block = (weights @ self._tiers.sums(mean, 1, self._tiers.top))[:, None, None]
                else:
                    mean = self._mean(self._terms.curvatures[low, high], left, right)
                    block = self._row_products(left.design, mean, right.design, weights)
                total[:, left.place, right.place] += block
                if left is not right:
                    total[:, right.place, left.place] += block.transpose(0, 2, 1)
        return total - self._lost(weights) if self._tiers.top else total

    def _lost(self, weights: Array) -> Array:
        """The posterior variance of the score, level by level: within the nodes above, then between them."""
        lost, means = self._lost_in_clusters(weights)
        for level, posterior in enumerate(self._integral.posteriors[1:], 2):
            scores = self._tiers.sums(means.swapaxes(-1, -2), level - 1, level).swapaxes(-1, -2)
            means = np.einsum("...qj,...qjp->...jp", posterior, scores)
            deviations = (scores - means[..., None, :, :]) * np.sqrt(self.mass(level))[..., None]
            lost += self._products(deviations, deviations, level, weights)
        self._scores = means.T
        return lost

    def _lost_in_clusters(self, weights: Array) -> tuple[Array, Array]:
        """The mean square less the squared mean; and those means, as (..., clusters, parameters).

        Where the rows have no outer axis, only the scores by the standard deviations need one.
        """
        posterior, mass, fixed = self._integral.posteriors[0], self.mass(1)[..., None], self._node_scores()
        nodes = (self._lowered(z, level, 1) for level, z in enumerate(self._integral.nodes, 1))
        by_sds = np.stack([fixed[..., 0] * z for z in nodes], axis=-1)  # column 0 is the intercept's
        outer, weighted = tuple(range(mass.ndim - fixed.ndim)), by_sds * mass
        own = self._products(fixed * mass.sum(outer), fixed, 1, weights)
        across = self._products(weighted.sum(outer), fixed, 1, weights)
        squares = np.block([[own, across.mT], [across, self._products(weighted, by_sds, 1, weights)]])
        shares = posterior.swapaxes(-1, -2)[..., None, :]
        means = np.concatenate([(shares @ each.swapaxes(-3, -2))[..., 0, :] for each in (fixed, by_sds)], axis=-1)
        return squares - self._products(means * mass.sum(-3), means, 1, weights), means

    def _node_scores(self) -> Array:
        """(..., nodes, clusters, parameters): each cluster's score given the intercepts, but for their own."""
        tiers, nodes = self._tiers, self._terms.scores[0].shape[:-1]
        scores = np.zeros((*nodes, tiers.counts[1], self._size - tiers.top))
        for channel in self._fixed:
            values = _weighted(self._terms.scores[channel.argument], self._weights)
            products = tiers.cluster_products(values.reshape(-1, tiers.rows), channel.design)
            scores[..., channel.place] += products.reshape(*values.shape[:-1], tiers.counts[1], -1)
        return scores

    def _row_products(self, left: Array, factors: Array, right: Array, weights: Array) -> Array:
        """`_products` of the rows, each of which also has a factor."""
        tiers = self._tiers
        if len(weights) == 1:
            factors = factors * tiers.spread(weights[0], tiers.top)
            return (np.einsum("ia,i->ia", left, factors).T @ right)[None]  # quicker than broadcasting on short rows
        if not tiers.top:
            return self._products(left * factors[:, None], right, 0, weights)
        by_cluster = tiers.cluster_products(np.multiply(left.T, factors, order="C"), right)
        return (tiers.spread(weights, tiers.top, 1) @ by_cluster).swapaxes(0, 1)

    def _products(self, left: Array, right: Array, level: int, weights: Array) -> Array:
        """For each set of weights, the weighted sum of left' right, where both are (..., units of `level`, columns)."""
        tiers, (units, width) = self._tiers, right.shape[-2:]
        if len(weights) == 1:
            weighted = right * tiers.spread(weights[0], tiers.top, level)[:, None]
            return (left.reshape(weighted.size // width, -1).T @ weighted.reshape(-1, width))[None]
        # Summing within the top-level units first leaves one small matrix product for all the sets.
        left, right = (np.moveaxis(each, -1, 0).reshape(each.shape[-1], -1, units).copy() for each in (left, right))
        rows = [tiers.sums(np.einsum("qj,bqj->bj", row, right), level, tiers.top) @ weights.T for row in left]
        return np.array(rows).transpose(2, 0, 1)
