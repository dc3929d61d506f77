"""Rows that belong together, such as the pupils of a school; and at which level a variable is measured."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from miknock_core.base.arrays import Array

ROUNDING = 1e-10  # of a variable's range: computed cluster means differ in their last digits
CHANCE = 0.01
FIRST_LOOK = 200  # rows, in which neighbours mostly show that a variable belongs to the rows
MOST_SLOPES = 3  # that vary between clusters
CROSSED_SWEEPS = 30  # of taking out two crossed groupings' means in turn
WEIGHT_ROUNDING = 1e-4  # files repeat a cluster's weight with differing last digits


@dataclass(frozen=True, eq=False)
class Grouping:
    codes: Array  # (rows,) each row's unit, 0..count-1, every one in use
    names: tuple[str, ...] = ()  # of the units, if they have any
    crossed: str = ""  # the name of its id, if it cuts across the clusters. Every other kind holds those before it.

    @classmethod
    def of_rows(cls, rows: int) -> "Grouping":
        """Every row by itself, so that data without clusters need no code of their own."""
        return cls(np.arange(rows))

    @classmethod
    def by_quantiles(cls, values: Array, count: int) -> "Grouping":
        """Up to `count` bins of about one size, in rising order. Equal values share a bin."""
        edges = np.quantile(values, np.arange(1, count) / count, method="lower")
        return cls(np.unique(np.searchsorted(edges, values), return_inverse=True)[1])

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.codes)

    @property
    def count(self) -> int:
        return len(self.sizes)

    @cached_property
    def first_rows(self) -> Array:
        return np.unique(self.codes, return_index=True)[1]

    def name_of(self, unit: int) -> str:
        return self.names[unit] if self.names else str(unit + 1)

    def holds(self, inner: "Grouping") -> bool:
        """Whether each unit of `inner` lies within one of these."""
        return bool((inner.spread(self.codes[inner.first_rows]) == self.codes).all())

    def sums(self, values: Array) -> Array:
        """Sum the last axis, from rows to units."""
        order, starts = self._runs
        values = np.asarray(values if order is None else values.take(order, axis=-1))
        values = values if values.dtype.kind in "fc" else values.astype(float)
        return values if len(starts) == len(self.codes) else np.add.reduceat(values, starts, axis=-1)

    def means(self, values: Array, weights: Array | None = None) -> Array:
        if weights is None:
            return self.sums(values) / self.sizes
        return self.sums(values * weights.astype(np.result_type(values, np.float32))) / self.sums(weights)

    def spread(self, values: Array) -> Array:
        """Repeat the last axis, from units to rows."""
        return values.repeat(self.sizes, axis=-1) if self._runs[0] is None else values.take(self.codes, axis=-1)

    def within(self, above: "Grouping") -> "Grouping":
        """Groups these units into those of a grouping that holds them."""
        return Grouping(above.codes[self.first_rows], above.names)

    @cached_property
    def _runs(self) -> tuple[Array | None, Array]:
        """The order that brings each unit's rows together, unless they are so already, and where each then starts."""
        order = None if (np.diff(self.codes) >= 0).all() else np.argsort(self.codes, kind="stable")
        return order, np.cumsum(self.sizes) - self.sizes

    def take(self, rows: Array) -> "Grouping":
        """These rows, by mask or position, with their units numbered afresh."""
        used, codes = np.unique(self.codes[rows], return_inverse=True)
        return Grouping(codes, tuple(self.names[unit] for unit in used) if self.names else (), self.crossed)


@dataclass(frozen=True)
class RandomTerm:
    """Each unit of a grouping has its own intercept and its own slopes on these variables, all correlated."""

    grouping: Grouping
    slopes: tuple[str, ...] = ()

    @property
    def crossed(self) -> str:
        return self.grouping.crossed

    def take(self, rows: Array) -> "RandomTerm":
        return RandomTerm(self.grouping.take(rows), self.slopes)


def random_terms(groupings: Sequence[Grouping], slopes: tuple[str, ...] = ()) -> tuple[RandomTerm, ...]:
    """An intercept in each grouping, and the slopes in the first."""
    return tuple(RandomTerm(grouping, () if k else slopes) for k, grouping in enumerate(groupings))


def are_crossed(groupings: Sequence[Grouping]) -> bool:
    """Then they are two: the clusters, and the grouping that crosses them."""
    return any(grouping.crossed for grouping in groupings)


def free_units(rows: int, groupings: Sequence[Grouping]) -> Array:
    """For each level from the rows up, its units less those of the level above. They add up to the rows.

    Crossed groupings have one mean in common, which counts for the level of the intercept.
    """
    counts = np.array([grouping.count for grouping in groupings], int)
    if not are_crossed(groupings):
        return -np.diff([rows, *counts, 0])
    counts -= np.arange(1, 3) != constant_level(groupings)
    return np.r_[rows - counts.sum(), counts]


def constant_level(groupings: Sequence[Grouping]) -> int:
    """That of whatever is constant in all of them, such as the intercept: the one with the fewest units."""
    return 1 if are_crossed(groupings) and groupings[0].count <= groupings[1].count else len(groupings)


class Measured(Protocol):
    """As a `Variable` says where."""

    @property
    def level(self) -> int: ...

    @property
    def crossed(self) -> bool: ...


def common_level(parts: Iterable[Measured]) -> tuple[int, bool]:
    """The level of what is made from these, and whether that is the crossed one."""
    levels, kinds = zip(*((part.level, part.crossed) for part in parts), strict=True)
    return min(levels) if len(set(kinds)) == 1 else 0, all(kinds)


def cluster_ranges(values: Array, clusters: Array, count: int) -> tuple[Array, Array]:
    """The lowest and highest observed value of each cluster; NaN where it has none."""
    seen = ~np.isnan(values)
    values, clusters = values[seen], clusters[seen]
    low, high = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(low, clusters, values)
    np.maximum.at(high, clusters, values)
    blank = low > high
    low[blank] = high[blank] = np.nan
    return low, high


def cluster_values(values: Array, clusters: Array) -> Array | None:
    """Each cluster's one value (NaN if it is wholly blank), or None if the variable belongs to the rows."""
    seen = ~np.isnan(values)
    if not seen.any():
        return None
    tolerance = ROUNDING * np.ptp(values[seen])
    if (np.abs(np.diff(values[:FIRST_LOOK]))[np.diff(clusters[:FIRST_LOOK]) == 0] > tolerance).any():
        return None
    low, high = cluster_ranges(values, clusters, int(clusters.max()) + 1)
    if (high - low > tolerance).any():
        return None
    # Without gaps there is nothing to presume. With them, the agreement must be more than chance.
    repeats = int(seen.sum() - (~np.isnan(high)).sum())
    return high if seen.all() or agreement(values[seen]) ** repeats < CHANCE else None


def measured_at(values: Array, groupings: tuple[Grouping, ...]) -> tuple[int, Array]:
    """The highest of the groupings that a variable is constant in, and its values with those units' blanks filled."""
    if are_crossed(groupings):
        for k in (fewer := constant_level(groupings), 3 - fewer):
            if (shared := cluster_values(values, groupings[k - 1].codes)) is not None:
                return k, groupings[k - 1].spread(shared)
        return 0, values
    level, filled, units = 0, values, np.arange(len(values))  # `units` holds a row of each unit that `values` describes
    for grouping in groupings:
        if (shared := cluster_values(values, grouping.codes[units])) is None:
            break
        level, filled, values, units = level + 1, grouping.spread(shared), shared, grouping.first_rows
    return level, filled


def agreement(observed: Array) -> float:
    """The chance that two cells drawn at random are equal."""
    return float(((np.unique(observed, return_counts=True)[1] / len(observed)) ** 2).sum())


@dataclass(frozen=True)
class Nesting:
    """`repeated` ids are numbered afresh in each outer unit. `crossed` ones are the same unit wherever they occur."""

    kind: Literal["nested", "repeated", "reversed", "crossed"]
    shared: Array  # the inner codes that occur in more than one outer unit


def nesting_of(inner: Array, outer: Array) -> Nesting:
    """From each row's two codes, which count from 0.

    An id that is numbered afresh names a whole cluster in each of many outer units. One that is crossed has most of its
    rows in a home unit, as with pupils who change school, or scatters them singly. Where every id has several rows in
    most outer units, nothing in the ids tells the two apart.
    """
    cells, sizes = np.unique(inner * (outer.max() + 1) + outer, return_counts=True)
    ids, units = cells // (outer.max() + 1), len(np.unique(outer))
    shared = np.flatnonzero(np.bincount(ids) > 1)
    if not len(shared):
        return Nesting("nested", shared)
    if len(cells) == units:
        return Nesting("reversed", shared)
    at_home = np.maximum.reduceat(sizes, np.flatnonzero(np.diff(ids, prepend=-1))).sum() / len(inner)
    crossed = at_home > 0.5 + 0.5 / units or (sizes == 1).mean() > 0.5
    return Nesting("crossed" if crossed else "repeated", shared)
