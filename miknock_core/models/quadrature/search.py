"""The pseudo log-likelihood of a whole sample, and the climb to its maximum under each set of weights."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.models.families.family import Family
from miknock_core.models.fits import RandomFit, predictors_of
from miknock_core.models.quadrature.integration import Integrator, Scoring, Tiers, node_counts

PIECE_ROWS = (16_384, 16_384, 1024)  # with one, two and three levels
LARGE = 5000  # rows, from which short cuts save time and cost no accuracy that shows
LARGEST_SD = 12.0  # an ICC of 0.98; beyond it the likelihood is too sharp for quadrature
FIRST_SD, LEAST_ROOT = 0.5, 0.1  # where a search starts; and the least that it starts from
FEW_UNITS = 10  # at the top
ZERO_ROOT = 1e-4  # the search only approaches zero
MAX_STEPS, ROUGH_STEPS = 80, 6
SHORT_STEP = 2e-3  # it leaves an error of its square, and moves the standard errors by less than 0.1%
NEGLIGIBLE = 5e-3  # the relative change in a standard error, if every replicate erred so, in random directions
FAR = 0.15  # a step that changes the information by about this share or more is always followed up
FEW = 30  # among so few replicates, the errors of the first steps do not average out
QUIET = 2  # so many negligible errors in a row end the work
LAST_STEP = 0.2  # of the spread between replicates; a few percent of such a step remain as error


@dataclass(frozen=True)
class Point:
    """The likelihood at one parameter vector."""

    parameters: Array
    counts: tuple[int, ...]  # of each level's nodes
    height: float  # penalised by the prior, as are the gradient and the information
    gradient: Array
    scores: Array  # (parameters, top-level units), unweighted
    effects: list[tuple[Array, Array]]  # for each random term, the posterior means and variances of its units
    information: Array  # (sets of weights, parameters, parameters)


class Objective:
    """It is summed over pieces small enough for the processor's cache.

    The parameters are the coefficients, the square roots of the family's own, and the standard deviations.

    So all after the coefficients are *roots*: a variance or a dispersion of zero is an ordinary interior point.
    """

    def __init__(
        self,
        family: Family,
        x: Array,
        y: Array,
        offset: Array,
        tiers: Tiers,
        row_weights: Array,
        prior: Array,
    ) -> None:
        """`x` is (rows, columns), the intercept first.

        `prior` holds the precision of each coefficient's normal prior at zero, or 0.

        Several linear predictors have their coefficients as in a `Fit`; such a model has no random intercepts.
        """
        self._family, self._y, self._offset, self._row_weights = family, y, offset, row_weights
        self.x, self.prior, self.columns, self.levels = x, prior, len(prior), tiers.top
        self.large = row_weights.sum() >= LARGE
        self._pieces = list(tiers.pieces(PIECE_ROWS[tiers.top]))
        self._modes = [[np.zeros(count) for count in piece.counts[1:]] for _, _, piece in self._pieces]

    def split(self, parameters: Array) -> list[Array]:
        """The coefficients, the roots of the own parameters, and the standard deviations."""
        return np.split(parameters, [self.columns, len(parameters) - self.levels])

    @property
    def first_sds(self) -> Array:
        return np.full(self.levels, FIRST_SD)

    def counts(self, parameters: Array) -> tuple[int, ...]:
        """Of the nodes that each level needs there."""
        return node_counts(self.split(parameters)[2])

    def rough_counts(self, parameters: Array) -> tuple[int, ...]:
        return tuple(count // 2 + 1 for count in self.counts(parameters))

    def off_zero(self, parameters: Array) -> Array:
        """A root of zero is a stationary point whatever the data, so no search starts or lands there."""
        return np.append(parameters[: self.columns], np.maximum(parameters[self.columns :], LEAST_ROOT))

    def least_moves(self, roots: Array) -> Array:
        """How far one step may lower the roots; see `off_zero`."""
        return -0.9 * roots

    def begin(self, fixed: Array, weights: Array) -> Array:
        """Where to start, from the parameters before the standard deviations.

        The likelihood of a few large units is far from quadratic in theirs, while one EM step nearly finds it.
        """
        start = self.off_zero(np.append(fixed, self.first_sds))
        if self.large and len(weights) <= FEW_UNITS and (counts := self.rough_counts(start)):
            effects = self.at(start, counts, weights).effects
            start[len(fixed) :] *= [np.sqrt(np.mean(means**2 + variances)) for means, variances in effects]
        return start

    def follow(self, point: Point) -> Array:
        """Where to start, given the maximum for another imputation. A large sample also takes its units' effects."""
        if self.large and point.counts:
            for level, (means, _) in enumerate(point.effects):
                ends = np.cumsum([len(modes[level]) for modes in self._modes])
                for modes, own in zip(self._modes, np.split(means, ends[:-1]), strict=True):
                    modes[level] = own
        return point.parameters

    def maximum(self, start: Array, weights: Array) -> tuple[Point, bool]:
        return maximise(self, start, weights)

    def random(self, point: Point) -> tuple[tuple[RandomFit, ...], Array]:
        """Each term's estimate, and the derivatives of their variances by the standard deviations.

        A unit's effect is the posterior mean of sd z, and comes with its posterior variance.
        """
        sds = snapped(self.split(point.parameters)[2])
        terms = (
            RandomFit(np.array([[sd**2]]), sd * means[:, None], sd**2 * variances[:, None, None])
            for sd, (means, variances) in zip(sds, point.effects, strict=True)
        )
        return tuple(terms), np.diag(2 * sds)

    def normal_covariance(self, point: Point) -> Array | None:
        """As a `Fit` has it, where the intervals of the variances need it."""
        return None

    def at(self, parameters: Array, counts: tuple[int, ...], weights: Array, informed: Array | None = None) -> Point:
        """With these top-level `weights`. The information is computed for each row of weights in `informed`."""
        informed = np.empty((0, len(weights))) if informed is None else informed
        size, (beta, roots, _) = len(parameters), self.split(parameters)
        heights, by_unit, effects, information = [], [], [], np.zeros((len(informed), size, size))
        with np.errstate(all="ignore"):  # a step too far has no finite height, and is taken back
            for units, height, derivatives, moments in self._integrals(parameters, counts):
                heights.append(height)
                effects.append(moments)
                if len(informed):
                    information += derivatives.information(informed[:, units])
                by_unit.append(derivatives.scores())
            scores = np.hstack(by_unit)
            # The chain rule, from the own parameters to their roots.
            own, jacobian = np.arange(self.columns, self.columns + len(roots)), np.ones(size)
            jacobian[own] = 2 * roots
            information *= np.outer(jacobian, jacobian)
            information[:, own, own] -= 2 * informed @ scores[own].T
            scores *= jacobian[:, None]
            prior = np.pad(self.prior, (0, size - self.columns))
            return Point(
                parameters,
                counts,
                height=float(weights @ np.concatenate(heights) - self.prior @ beta**2 / 2),
                gradient=scores @ weights - prior * parameters,
                scores=scores,
                effects=[tuple(np.hstack(level)) for level in zip(*effects, strict=True)],
                information=information + np.diag(prior),
            )

    def _integrals(
        self, parameters: Array, counts: tuple[int, ...]
    ) -> Iterator[tuple[slice, Array, Scoring, list[Array]]]:
        beta, roots, sds = self.split(parameters)
        eta, family, own = predictors_of(beta, self.x.T) + self._offset, self._family, len(roots)
        shape, predictors = family.to_shape(own) @ roots**2, self.columns // self.x.shape[1]
        for (rows, units, tiers), modes in zip(self._pieces, self._modes, strict=True):
            y, weights = self._y[rows], self._row_weights[rows]
            likelihood = partial(family.likelihood, y, shape=shape)
            integral = Integrator(likelihood, tiers, weights, sds, counts, modes).integral(tiers.top, eta[..., rows])
            derivatives = Scoring(integral, tiers, weights, self.x[rows], family.own_designs(y, own), predictors)
            moments = [_moments(z, derivatives.mass(level)) for level, z in enumerate(integral.nodes, 1)]
            yield units, integral.height, derivatives, moments


def _moments(z: Array, mass: Array) -> Array:
    axes = tuple(range(z.ndim - 1))
    mean = (mass * z).sum(axes)
    return np.array([mean, (mass * (z - mean) ** 2).sum(axes)])


def inverse(information: Array) -> Array:
    """Far from the maximum the information may be indefinite; flipping those directions keeps every step uphill."""
    values, vectors = np.linalg.eigh(information)
    sizes = np.abs(values)[..., None, :]
    return (vectors / np.maximum(sizes, 1e-15 * sizes.max(-1, keepdims=True) + 1e-300)) @ vectors.swapaxes(-1, -2)


def snapped(roots: Array) -> Array:
    return np.where(np.abs(roots) > ZERO_ROOT, roots, 0.0)


def climb(
    objective: Objective, point: Point, step: Array, weights: Array, informed: Array | None, halvings: int = 25
) -> Point | None:
    """The first of step, step / 2, ... that does not lower the objective."""
    roots, moves = point.parameters[objective.columns :], step[objective.columns :]
    bounded = np.clip(moves, objective.least_moves(roots), np.maximum(0.5, roots / 2))
    # Where several roots are on their way to zero, shortening the whole step for each would stall the rest.
    clipped = np.append(step[: objective.columns], bounded)
    shortened = step * np.min(np.divide(bounded, moves, out=np.ones_like(moves), where=moves != 0), initial=1.0)
    step = max(clipped, shortened, key=lambda each: _promise(point, each))
    for halved in range(halvings):
        moved = objective.at(point.parameters + step / 2**halved, point.counts, weights, informed)
        if moved.height >= point.height - 1e-9 * (1 + abs(point.height)) and np.isfinite(moved.gradient).all():
            return moved
    return None


def _promise(point: Point, step: Array) -> float:
    """The rise that the quadratic model predicts."""
    bend = abs(step @ point.information[0] @ step) if len(point.information) else 0.0
    return float(step @ point.gradient - bend / 2)


def maximise(objective: Objective, start: Array, weights: Array) -> tuple[Point, bool]:
    """Newton's method. Returns the last point, and whether it is the maximum."""
    start, informed = objective.off_zero(start), weights[None]
    if objective.large and objective.counts(start):
        start = _approach(objective, start, weights)
    point = objective.at(start, objective.counts(start), weights, informed)
    for _ in range(MAX_STEPS):
        sds = objective.split(point.parameters)[2]
        if (counts := tuple(map(max, objective.counts(point.parameters), point.counts))) != point.counts:
            point = objective.at(point.parameters, counts, weights, informed)
        step = inverse(point.information[0]) @ point.gradient
        gain = step @ point.gradient  # the squared distance to the maximum, in standard errors
        if gain < 1e-9:
            return point, True
        if objective.large and gain < 1e-2 and (np.abs(step) < SHORT_STEP * _room(objective, point)).all():
            return replace(point, parameters=point.parameters + step), True
        if (sds > LARGEST_SD).any() or (moved := climb(objective, point, step, weights, informed)) is None:
            break
        point = moved
    return point, bool(gain < 1e-3 and (sds <= LARGEST_SD).all())


def _room(objective: Objective, point: Point) -> Array:
    """The distance over which the information changes notably, by parameter."""
    return np.append(np.ones(objective.columns), point.parameters[objective.columns :])


def _approach(objective: Objective, parameters: Array, weights: Array) -> Array:
    """Near the maximum, with half of the nodes."""
    point = objective.at(parameters, objective.rough_counts(parameters), weights, weights[None])
    for _ in range(ROUGH_STEPS):
        step = inverse(point.information[0]) @ point.gradient
        if (np.abs(step) < np.sqrt(SHORT_STEP) * _room(objective, point)).all():
            return objective.off_zero(point.parameters + step)
        if (moved := climb(objective, point, step, weights, weights[None], halvings=3)) is None:
            break
        point = moved
    return objective.off_zero(point.parameters)


def replicate_estimates(objective: Objective, full: Point, weights: Array) -> tuple[Array, bool]:
    """(replicates, parameters) for `weights` of shape (replicates, top-level units), and whether all converged.

    A replicate only reweights the top-level units, so one pass over the rows gives every replicate's gradient and
    information at the full sample's estimate, and with them its first Newton step. The error of that step grows with
    the square of its length. So in a large sample the replicates are taken on to their maxima in order of the harm that
    they could do, until doing so no longer changes a standard error. With few rows or replicates, all of them are.
    """
    centre, reported = full.parameters, slice(len(full.parameters) - objective.levels)
    there = objective.at(centre, full.counts, weights[0], weights)
    # A trace of the full sample holds a coefficient in its place when a replicate drops all its rows.
    inverses = inverse(there.information + 1e-6 * full.information[0])
    gradients = weights @ there.scores.T
    gradients[:, : objective.columns] -= objective.prior * centre[: objective.columns]
    steps = np.einsum("rab,rb->ra", inverses, gradients)
    reach = np.abs(steps * _leverage(objective, centre)).max(1)
    spread, quiet = np.sqrt(np.mean(np.clip(steps, -1, 1) ** 2, axis=0)), 0
    sparing = objective.large and len(weights) > FEW
    harm = reach * np.max(steps[:, reported] ** 2 / (spread[reported] ** 2 + 1e-300), axis=1)
    for r in np.lexsort((-harm, reach < FAR)):
        start = centre + steps[r] if reach[r] < 1 else centre
        first = objective.at(objective.off_zero(start), full.counts, weights[r])
        small = LAST_STEP * spread * (sparing and reach[r] < FAR)
        enough = max(1e-6 * gradients[r] @ steps[r], 1e-9) if reach[r] < 1 else 1e-9
        if (estimate := _finish(objective, first, weights[r], inverses[r], small, enough)) is None:
            return centre + steps, False
        error, steps[r] = np.abs(estimate - centre - steps[r])[reported], estimate - centre
        negligible = (error <= NEGLIGIBLE * np.linalg.norm(steps[:, reported], axis=0)).all()
        quiet = quiet + 1 if reach[r] < FAR and negligible else 0
        if quiet == QUIET and sparing:
            break
    return centre + steps, True


def _leverage(objective: Objective, parameters: Array) -> Array:
    """How fast the information changes with each parameter: a column's typical size where it counts, or 3 / root.

    A normal sample's log-likelihood has the derivatives -2n / sd^2 and 10n / sd^3 at its maximum, and noise in the
    clusters' own estimates lowers that ratio.
    """
    sizes = np.abs(objective.x)
    typical = np.einsum("ij,ij,ij->j", sizes, sizes, sizes) / np.einsum("ij,ij->j", sizes, sizes)
    return np.append(
        typical.repeat(objective.columns // len(typical)), 3 / np.maximum(parameters[objective.columns :], 0.1)
    )


def _finish(
    objective: Objective, point: Point, weights: Array, guess: Array, small: Array, enough: float
) -> Array | None:
    """BFGS, until a step is `small` or its gain is below `enough`; None if it does not converge.

    After a change s that lowers the gradient by d, the inverse H becomes (Nocedal and Wright, 2006, chapter 6)
    H + (1 + d'Hd / s'd) ss' / s'd - (s d'H + Hd s') / s'd.
    """
    for _ in range(MAX_STEPS):
        step = guess @ point.gradient
        if (gain := step @ point.gradient) < enough or (np.abs(step) <= small).all():
            return point.parameters + step
        if (moved := climb(objective, point, step, weights, None)) is None:
            break
        change, drop = moved.parameters - point.parameters, point.gradient - moved.gradient
        if (bend := change @ drop) > 0:
            image = guess @ drop
            half = np.outer(change, (1 + drop @ image / bend) * change / 2 - image) / bend
            guess = guess + half + half.T
        point = moved
    return point.parameters if gain < 1e-4 else None
