"""What a selection method is given, and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.notices import Notice
from miknock_core.design.batteries import Battery
from miknock_core.design.coding import Averaging, block_for, coded, standardised, starts_of
from miknock_core.design.dataset import Dataset
from miknock_core.design.grouping import Grouping, are_crossed
from miknock_core.design.terms import Term
from miknock_core.design.variable import Outcome, Variable

ENOUGH_UNITS = 20  # with fewer, whatever is robust to them has no power
ENOUGH_TO_FLIP = 8  # a knockoff needs no estimate of a variance, only enough patterns of signs


@dataclass(frozen=True)
class Problem:
    """One completed data set, on the rows that have an outcome, without auxiliary variables."""

    variables: tuple[Variable, ...]
    values: Array
    missing: Array  # where `values` was imputed
    outcome: Outcome
    groupings: tuple[Grouping, ...] = ()
    weights: Array | None = None
    terms: tuple[Term, ...] = ()  # to hold fixed
    slopes: tuple[str, ...] = ()
    batteries: tuple[Battery, ...] = ()
    imputation: int = 0  # whose plausible value completed the data

    @classmethod
    def of(cls, dataset: Dataset, fill: Array, index: int) -> "Problem":
        used, rows = np.flatnonzero([v.role != "auxiliary" for v in dataset.variables]), dataset.has_outcome
        values, missing, kept = dataset.completed(fill), np.isnan(dataset.values), dataset
        if not rows.all():
            kept = replace(dataset, replicate_weights=None).take(rows)  # the largest array, and of no use here
            values, missing = values[rows], missing[rows]
        if len(used) < len(dataset.variables):
            values, missing = values[:, used], missing[:, used]
        return cls(
            variables=tuple(dataset.variables[j] for j in used),
            values=values,
            missing=missing,
            outcome=kept.outcome,
            groupings=kept.groupings,
            weights=kept.cluster_weights if kept.weights is None else kept.weights,
            terms=dataset.terms,
            slopes=dataset.slopes,
            batteries=dataset.batteries,
            imputation=index,
        )

    def take(self, rows: Array) -> "Problem":
        return replace(
            self,
            values=self.values[rows],
            missing=self.missing[rows],
            outcome=self.outcome.take(rows),
            groupings=tuple(replace(grouping, codes=grouping.codes[rows]) for grouping in self.groupings),
            weights=None if self.weights is None else self.weights[rows],
        )

    @property
    def rows(self) -> int:
        return len(self.values)

    @property
    def y(self) -> Array:
        return self.outcome.response(self.imputation)

    @cached_property
    def averaging(self) -> Averaging:
        return Averaging(self.groupings, None if self.weights is None else self.weights / self.weights.mean())

    def units(self, least_level: int | None = None, enough: int = ENOUGH_UNITS) -> Grouping:
        """What counts as independent: the highest level that has `enough` units, but none below `least_level`.

        Of crossed groupings none is, until the rows are whitened for both. The one with more units then comes first.
        """
        if are_crossed(self.groupings):
            units = self.groupings[least_level - 1] if least_level else max(self.groupings, key=lambda each: each.count)
            return units if least_level or units.count >= enough else self._single_rows
        for level, grouping in reversed(list(enumerate(self.groupings, 1))):
            if grouping.count >= enough or level == least_level:
                return grouping
        return self._single_rows

    @cached_property
    def _single_rows(self) -> Grouping:
        return Grouping.of_rows(self.rows)

    def level_of(self, position: int) -> int:
        """0 for a variable of the rows, and k for one that is constant within the k-th grouping."""
        return min(self.variables[position].level, len(self.groupings))

    def constant_in(self, level: int) -> range:
        """The levels whose variables are constant within this level's units."""
        return range(level, 1 + (level if are_crossed(self.groupings) else len(self.groupings)))

    @property
    def candidates(self) -> tuple[Variable, ...]:
        return tuple(v for v in self.variables if v.role == "candidate")

    def positions(self, role: str) -> list[int]:
        return [j for j, v in enumerate(self.variables) if v.role == role]

    def columns(self, positions: Sequence[int], rows: Array) -> tuple[Array, Array]:
        """These variables' standardised (columns, rows), whatever their reference levels, and the groups' starts."""
        values = self.values[:, positions][rows]
        blocks = [block_for(values[:, i], self.variables[j].categorical) for i, j in enumerate(positions)]
        return coded(values, blocks), starts_of(blocks)

    def outcome_column(self, rows: Array) -> Array:
        column = standardised(self.y[rows], rows=len(rows))
        return column if len(column) else np.zeros((1, len(rows)), np.float32)

    def relative_weights(self, rows: Array) -> Array:
        """The rows' weights, averaging 1. They weight the knockoff models, and must not be regressors there.

        A weight that depends on the outcome is a collider: given it, null predictors are tied to the outcome.
        """
        return np.ones(len(rows)) if self.weights is None else self.weights[rows] / self.weights[rows].mean()


@dataclass(frozen=True)
class Statistics:
    w: Array
    similarity: Array
    converged: bool
    battery_w: Array | None = None  # along `groups_of`, where there are batteries


@dataclass(frozen=True)
class KnockoffSample:
    """One draw, as the lasso sees it: (rows, columns) arrays, and each column's candidate."""

    originals: Array
    knockoffs: Array
    owners: Array
    second_order: bool  # only means and covariances are meant to match


class Selector(Protocol):
    """Set up once for a completed data set, then run once a draw, with the draw's own stream and number."""

    graph_density: float | None

    def run(self, rng: np.random.Generator, draw: int) -> Statistics: ...

    def sample(self, rng: np.random.Generator) -> KnockoffSample | None: ...

    def notices(self) -> list[Notice]: ...


SetUp: TypeAlias = Callable[[Problem, np.random.Generator], Selector]
