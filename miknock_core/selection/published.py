"""The methods of Bacci et al.: knockoffs of the completed data, row by row."""

import numpy as np
from scipy.special import ndtri

from miknock_core.base.arrays import Array
from miknock_core.base.notices import Notice, warning, wording
from miknock_core.base.phrases import Columns
from miknock_core.base.solvers import noise
from miknock_core.design.coding import block_for, coded, starts_of
from miknock_core.selection.comparison import compare, fold_layout
from miknock_core.selection.knockoffs.gaussian import JITTER, noise_root, shrunk_covariance
from miknock_core.selection.knockoffs.graph import neighbours
from miknock_core.selection.knockoffs.separation import mvr_diagonal
from miknock_core.selection.knockoffs.sequential import SequentialSampler
from miknock_core.selection.problem import KnockoffSample, Problem, Statistics


def normal_scores(values: Array) -> Array:
    _, position, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray(ndtri((np.cumsum(counts) - counts / 2) / len(values))[position])


class _RowByRow:
    """What the published knockoff methods share. A subclass draws the knockoffs."""

    graph_density: float | None = None
    second_order = False

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        rows, self.folds = fold_layout(np.arange(problem.rows), rng)
        positions = problem.positions("candidate")
        self.values, self.blocks = np.asfortranarray(problem.values[:, positions][rows]), []
        for column, variable in zip(self.values.T, (problem.variables[j] for j in positions), strict=True):
            if not variable.categorical:
                column[:] = normal_scores(column)
            as_levels = variable.categorical and not (self.second_order and variable.kind == "ordinal")
            self.blocks.append(block_for(column, as_levels, variable.reference))
        self.x, self.starts = coded(self.values, self.blocks), starts_of(self.blocks)
        self.scale = np.concatenate([np.ones(b.width) if b.levels is None else b.scale for b in self.blocks])
        self.always, _ = problem.columns(problem.positions("always"), rows)
        self.weights = problem.relative_weights(rows)
        self.root_weights = np.sqrt(self.weights).astype(np.float32)
        parts = [self.x, self.x, problem.outcome_column(rows), np.ones((1, len(rows)), np.float32), self.always]
        self.design = np.concatenate(parts) * self.root_weights
        self.knockoffs = self.design[len(self.x) : 2 * len(self.x)]
        self.weighted = problem.weights is not None

    def _deviations(self, columns: Array) -> Array:
        """From the weighted mean."""
        return columns - (columns @ self.weights / len(self.weights)).astype(np.float32)[:, None]

    def _draw(self, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def run(self, rng: np.random.Generator, draw: int) -> Statistics:
        self._draw(rng)
        if self.weighted:
            self.knockoffs *= self.root_weights
        fit = compare(self.design, self.starts, self.folds, rng)
        return Statistics(fit.largest_level_difference(self.scale), fit.similarity, fit.converged)

    def sample(self, rng: np.random.Generator) -> KnockoffSample:
        self._draw(rng)
        owners = np.repeat(np.arange(len(self.blocks)), np.diff(self.starts))
        return KnockoffSample(
            (self.x * self.root_weights).T, (self.knockoffs * self.root_weights).T, owners, self.second_order
        )

    def notices(self) -> list[Notice]:
        return []


class Sequential(_RowByRow):
    def __init__(self, problem: Problem, rng: np.random.Generator, sparse: bool) -> None:
        super().__init__(problem, rng)
        linked, self.graph_converged, count = None, True, len(self.blocks)
        if sparse and count > 1:
            linked, self.graph_converged = neighbours(
                self._deviations(self.x) * self.root_weights, self.starts, self.folds
            )
            self.graph_density = float(linked.sum() / (count * (count - 1)))
        self.sampler = SequentialSampler(self.x, self.values, self.blocks, self.always, self.weights, linked, rng)

    def _draw(self, rng: np.random.Generator) -> None:
        self.sampler.draw(rng, self.knockoffs)

    def notices(self) -> list[Notice]:
        found = {
            say_graph_stalled: not self.graph_converged,
            say_regressions_stalled: not self.sampler.converged,
            say_regressions_crowded: self.sampler.crowded,
        }
        return [warning(code) for code, applies in found.items() if applies]


class Gaussian(_RowByRow):
    """Second-order knockoffs from a shrunk covariance. An ordinal variable enters as its score."""

    second_order = True

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        super().__init__(problem, rng)
        size, everything = len(self.x), self._deviations(np.concatenate([self.x, self.always]))
        joint = shrunk_covariance(everything * self.root_weights) + JITTER * np.eye(len(everything))
        given = np.linalg.solve(joint[size:, size:], joint[size:, :size]).T
        covariance = joint[:size, :size] - given @ joint[size:, :size]
        scale = np.sqrt(covariance.diagonal())
        s = np.diag(mvr_diagonal(covariance / np.outer(scale, scale)) * scale**2)
        slopes, root = noise_root(np.linalg.inv(covariance), s)
        self.mean = (self.x - 2 * slopes @ (everything[:size] - given @ everything[size:])).astype(np.float32)
        self.root = (2 * root).astype(np.float32)

    def _draw(self, rng: np.random.Generator) -> None:
        np.matmul(self.root, noise.sample(noise.NORMAL, rng, np.empty_like(self.x)), out=self.knockoffs)
        self.knockoffs += self.mean


@wording("selection.graph_stalled")
def say_graph_stalled(_: Columns) -> str:
    return "The graphical lasso stopped before converging; its last graph was used."


@wording("selection.regressions_stalled")
def say_regressions_stalled(_: Columns) -> str:
    return "Some knockoff regressions stopped before converging. Merging rare levels may help."


@wording("selection.regressions_crowded")
def say_regressions_crowded(_: Columns) -> str:
    return (
        "Some knockoff regressions have more than half as many regressors as rows, and were shrunk strongly: "
        "the error target is less certain to hold."
    )
