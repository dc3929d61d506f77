"""The one coding of variables and terms as columns, which imputation, selection, the refit and prediction share.

Arrays of columns have the shape (columns, rows).
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import groupby, product
from typing import TypeAlias

import numpy as np
import pandas as pd

from miknock_core.base.arrays import Array
from miknock_core.design.grouping import Grouping
from miknock_core.design.terms import MEANS, Term, distinct
from miknock_core.design.variable import Variable

Level: TypeAlias = str | None  # what a column is called within its term; None for a plain number
Values: TypeAlias = Callable[[str], Array]  # a variable's numbers or level codes; one value may stand for every row

INTERCEPT = "(Intercept)"
KNOT_SHARES = (0.05, 0.275, 0.5, 0.725, 0.95)  # Harrell's choice of five
EMPTY = 1e-9  # a direction with this share of a term's variance is rounding error


@dataclass(frozen=True)
class Block:
    """How one variable becomes centred, scaled columns. A constant variable has none."""

    levels: Array | None  # the levels seen, the baseline first; None for a continuous variable
    centre: Array
    scale: Array

    @property
    def width(self) -> int:
        return len(self.centre)

    def exact_columns(self, values: Array) -> Array:
        """(width, rows) in full precision. Dummies that are neither centred nor scaled stay boolean."""
        raw = (values[None] if self.levels is None else values == self.levels[1:, None])[: self.width]
        return raw if self._unchanged else (raw - self.centre[:, None]) / self.scale[:, None]

    @cached_property
    def _unchanged(self) -> bool:
        return not self.centre.any() and bool((self.scale == 1).all())

    def columns(self, values: Array) -> Array:
        """(width, rows) float32."""
        if self.levels is None:
            return ((values - self.centre[:, None]) / self.scale[:, None]).astype(np.float32)
        return self._by_level.take(values.astype(np.intp, copy=False), axis=1, mode="clip")

    @cached_property
    def _by_level(self) -> Array:
        """The last one stands for any level beyond those seen."""
        assert self.levels is not None
        return self.exact_columns(np.arange(int(self.levels.max()) + 2)).astype(np.float32)

    def classes(self, values: Array) -> Array:
        """Each row's dummy, or -1 for the baseline."""
        assert self.levels is not None
        position = np.zeros(self.levels.max() + 1, np.int32)
        position[self.levels] = np.arange(-1, self.width)
        return position[values.astype(np.intp)]


def block_for(values: Array, categorical: bool, baseline: int | None = None, least_scale: float = 0.0) -> Block:
    """The coding of complete `values`. The baseline is the commonest level, unless one that occurs is given."""
    if not categorical:
        low, high = values.min(), values.max()
        if low == high:
            return Block(None, np.empty(0), np.empty(0))
        unit = max(-low, high)  # squares of extreme values would overflow
        scaled = values / unit
        mean = scaled.mean(keepdims=True)
        return Block(None, mean * unit, scaled.std(mean=mean, keepdims=True) * unit)
    shares = np.bincount(values.astype(np.intp, copy=False)) / len(values)
    if baseline is None or baseline >= len(shares) or not shares[baseline]:
        baseline = int(shares.argmax())
    others = np.flatnonzero((shares > 0) & (np.arange(len(shares)) != baseline))
    scale = np.maximum(np.sqrt(shares[others] * (1 - shares[others])), least_scale)
    return Block(np.concatenate([[baseline], others]), shares[others], scale)


def reference_block(variable: Variable, present: Array | None = None) -> Block:
    """The coding in the data's own units: a number as it is, and a 0/1 dummy for each level but the reference.

    Only the levels in the mask `present` count. If the reference is not among them, the first one takes its place.
    """
    if not variable.categorical:
        return Block(None, np.zeros(1), np.ones(1))
    count = len(variable.levels)
    present = np.ones(count, bool) if present is None else present
    reference = variable.reference if present[variable.reference] else int(np.argmax(present))
    others = [code for code in range(count) if present[code] and code != reference]
    return Block(np.array([reference, *others], np.min_scalar_type(count)), np.zeros(len(others)), np.ones(len(others)))


def dummies(values: Array, variables: Sequence[Variable]) -> tuple[Array, Array]:
    """The reference-coded design, (rows, columns), and each column's variable."""
    blocks = [reference_block(variable) for variable in variables]
    parts = [block.exact_columns(values[:, j]).T for j, block in enumerate(blocks)]
    owners = np.repeat(np.arange(len(blocks)), [block.width for block in blocks])
    return np.ascontiguousarray(np.hstack([np.empty((len(values), 0)), *parts])), owners


def starts_of(blocks: Sequence[Block]) -> Array:
    """Variable j has columns starts[j]..starts[j + 1] - 1."""
    return np.cumsum([0, *(block.width for block in blocks)])


def coded(values: Array, blocks: Sequence[Block]) -> Array:
    """(columns, rows) float32 from (rows, variables)."""
    parts = [block.columns(column) for block, column in zip(blocks, np.ascontiguousarray(values.T), strict=True)]
    return np.concatenate([np.empty((0, len(values)), np.float32), *parts])


def standardised(*vectors: Array | None, rows: int) -> Array:
    """(columns, rows) float32 from those of the vectors that are given and vary."""
    parts = [block_for(v, categorical=False).columns(v) for v in vectors if v is not None]
    return np.concatenate([np.empty((0, rows), np.float32), *parts])


def knots_of(observed: Array, shares: Sequence[float] | Array = KNOT_SHARES) -> Array:
    """Fewer where percentiles tie. With under three there is no curve."""
    return np.unique(np.quantile(observed, shares))


def bends(values: Array, knots: Array) -> Array:
    """The spline's non-linear (columns, rows), in the unit of `values`: two fewer than the knots t_1 < ... < t_k.

    With c_j = max(x - t_j, 0)^3, column j is (Harrell, 2015, section 2.4.5; R's rms::rcs)
        [c_j - c_(k-1) (t_k - t_j) / (t_k - t_(k-1)) + c_k (t_(k-1) - t_j) / (t_k - t_(k-1))] / (t_k - t_1)^2.
    """
    if len(knots) < 3:
        return np.empty((0, len(values)))
    span = knots[-1] - knots[0]
    places, x = (knots - knots[0]) / span, (values.astype(float) - knots[0]) / span
    # Past the last knot the cubes cancel, and the straight line is continued without that loss of digits.
    beyond, reach = np.maximum(x - 1, 0), np.maximum(np.minimum(x, 1) - places[:-1, None], 0)
    cubes = reach * reach * (reach + 3 * beyond)
    return np.asarray(span * (cubes[:-1] - cubes[-1] * ((1 - places[:-2]) / (1 - places[-2]))[:, None]))


@dataclass(frozen=True, eq=False)
class Averaging:
    """What the cluster means of one set of rows are taken over."""

    groupings: tuple[Grouping, ...] = ()
    weights: Array | None = None

    def means(self, columns: Array, over: int) -> Array:
        """Each row's weighted means in that grouping."""
        if columns.shape[1] == 1:  # one value stands for every row
            return columns
        units = self.groupings[over]
        return units.spread(units.means(columns, self.weights))

    def shares(self, over: int) -> Array:
        """How far each row moves its own unit's mean."""
        units = self.groupings[over]
        weights = np.ones(len(units.codes)) if self.weights is None else self.weights
        return np.asarray(weights / units.spread(units.sums(weights)))


@dataclass(frozen=True, eq=False)
class TermCoding:
    """How a term's columns follow from its parents' columns, in whichever units those are."""

    term: Term
    knots: Array = field(default_factory=lambda: np.empty(0))  # of a curve
    over: int = 0  # the grouping of a mean
    change: Array | None = None  # from the lower-order columns and the plain ones to those that `conditioned` makes

    @classmethod
    def of(
        cls, term: Term, level: int, averaging: Averaging, observed: Array, shares: Sequence[float] = KNOT_SHARES
    ) -> "TermCoding":
        """From the first parent's `level`, and its `observed` values in the rows with an outcome."""
        knots = knots_of(observed, shares) if term.kind == "curve" and len(observed) else np.empty(0)
        return cls(term, knots, level if term.kind == "mean" else len(averaging.groupings) - 1)

    @property
    def width(self) -> int:
        """Of its conditioned columns."""
        assert self.change is not None
        return len(self.change)

    def conditioned(self, parents: Sequence[Array], averaging: Averaging, seen: Array) -> tuple["TermCoding", Array]:
        """With columns that span the same model, but are orthonormal and free of the parents in the rows `seen`; and
        those columns in all rows.
        """
        base, plain = self._parts(parents, averaging)
        weights, rows = seen.astype(float), max(int(np.count_nonzero(seen)), 1)
        counted = base * weights
        slopes = plain @ counted.T @ np.linalg.pinv(counted @ counted.T, 1e-10, hermitian=True)
        left = plain - np.dot(slopes, base)  # with one column, matmul would not use BLAS
        variances, directions = np.linalg.eigh((left * weights) @ left.T / rows)
        kept = variances > EMPTY * max(float((plain**2 @ weights).sum()) / rows, 1e-3)
        basis = (directions[:, kept] / np.sqrt(variances[kept])).T
        return replace(self, change=np.hstack([-basis @ slopes, basis])), np.dot(basis, left).astype(np.float32)

    def columns(self, parents: Sequence[Array], averaging: Averaging) -> Array:
        if self.change is None:
            return self._plain(parents, averaging)
        return (self.change @ np.concatenate(self._parts(parents, averaging))).astype(np.float32)

    def levels(self, parents: Sequence[Sequence[Level]]) -> list[Level]:
        """Of its plain columns, from those of the parents'."""
        if self.term.kind == "curve":
            return [f"curve {k}" for k in range(1, len(self.knots) - 1)]
        cells = ([level for level in cell if level is not None] for cell in product(*parents))
        return [":".join(cell) if cell else None for cell in cells]

    def _plain(self, parents: Sequence[Array], averaging: Averaging) -> Array:
        if self.term.kind in MEANS:
            return averaging.means(parents[0], self.over)
        return bends(parents[0][0], self.knots) if self.term.kind == "curve" else reduce(_products, parents)

    def _parts(self, parents: Sequence[Array], averaging: Averaging) -> tuple[Array, Array]:
        """The columns of lower order, such as every product of fewer parents, and the plain ones."""
        lower, parents = [np.ones((1, parents[0].shape[1]))], [parent.astype(float) for parent in parents]
        for parent in () if self.term.kind in MEANS else parents:
            lower += [_products(part, parent) for part in lower]
        if self.term.kind == "interaction":
            return np.concatenate(lower[:-1]), lower[-1]
        return np.concatenate(lower), self._plain(parents, averaging)


def _products(left: Array, right: Array) -> Array:
    return (left[:, None] * right).reshape(len(left) * len(right), max(left.shape[1], right.shape[1]))


@dataclass(frozen=True)
class ModelColumn:
    """It holds (value - centre) / scale, where the value is in the data's own units."""

    term: Term
    place: int = 0  # among the term's columns
    level: Level = None
    centre: float = 0.0
    scale: float = 1.0
    dummy: bool = False  # it is 0 or 1
    outcome_level: str = ""  # whose linear predictor it enters, where there are several

    @property
    def name(self) -> str:
        return self.term.name


INTERCEPT_COLUMN = ModelColumn(Term.main(INTERCEPT))


def for_levels(columns: Sequence[ModelColumn], levels: Sequence[str]) -> tuple[ModelColumn, ...]:
    """Each column once for each of these levels of the outcome; without any, as it is."""
    return tuple(replace(column, outcome_level=level) for column in columns for level in levels) or tuple(columns)


@dataclass(frozen=True, eq=False)
class Coding:
    """A model's columns as they were fitted: its levels, knots and groupings. It holds no rows, and takes any."""

    variables: dict[str, Variable]
    blocks: dict[str, Block]  # from `reference_block`
    terms: dict[Term, TermCoding]
    columns: tuple[ModelColumn, ...]  # the intercept first

    @classmethod
    def fitted(
        cls,
        blocks: Mapping[Variable, Block],
        terms: Sequence[Term],
        completed: Values,
        observed: Values,
        averaging: Averaging,
    ) -> "Coding":
        """Each variable with its curve, then the interactions, then the means. Knots come from the `observed` values,
        so that every imputation has the same.
        """
        variables = {variable.name: variable for variable in blocks}
        usable = [term for term in distinct(terms) if variables.keys() >= set(term.parents)]
        own = ((Term.main(name), *(term for term in usable if term == Term("curve", (name,)))) for name in variables)
        others = sorted((term for term in usable if term.kind != "curve"), key=lambda term: term.kind == "mean")
        codings = {
            term: TermCoding.of(term, variables[term.parents[0]].level, averaging, observed(term.parents[0]))
            for term in (*(term for pair in own for term in pair), *others)
        }
        coding = cls(variables, {variable.name: block for variable, block in blocks.items()}, codings, ())
        columns = (column for term in codings for column in coding._columns_of(term, completed, averaging))
        return replace(coding, columns=(INTERCEPT_COLUMN, *columns))

    def _columns_of(self, term: Term, values: Values, averaging: Averaging) -> Iterator[ModelColumn]:
        levels = self.terms[term].levels([self._levels(name) for name in term.parents])
        factors = all(self.variables[name].categorical for name in term.parents)
        # A mean on its own scale would blow rounding error up into variation, where the clusters' means agree.
        yardstick = Term.main(term.parents[0]) if term.kind == "mean" else term
        scales = [] if factors else list(map(centre_and_scale, self._plain(yardstick, values, averaging)))
        for place, level in enumerate(levels):
            centre, scale = (0.0, 1.0) if factors else scales[place]
            yield ModelColumn(term, place, level, centre, scale, factors and term.kind != "mean")

    def _levels(self, name: str) -> list[Level]:
        codes = self.blocks[name].levels
        return [None] if codes is None else [self.variables[name].levels[code] for code in codes[1:]]

    def _plain(self, term: Term, values: Values, averaging: Averaging) -> Array:
        parents = [self.blocks[name].exact_columns(values(name)) for name in term.parents]
        return self.terms[term].columns(parents, averaging)

    def of(self, positions: Sequence[int]) -> "Coding":
        """With these of its columns only."""
        columns = tuple(self.columns[c] for c in positions)
        terms = {column.term: self.terms[column.term] for column in columns if column != INTERCEPT_COLUMN}
        names = dict.fromkeys(name for term in terms for name in term.parents)
        return Coding({n: self.variables[n] for n in names}, {n: self.blocks[n] for n in names}, terms, columns)

    def plain(self, values: Values, averaging: Averaging) -> Iterator[Array]:
        """Each column in the data's own units. One that is the same in every row may have length 1."""
        for term, group in groupby(self.columns, lambda column: column.term):
            own = np.ones((1, 1)) if term == INTERCEPT_COLUMN.term else self._plain(term, values, averaging)
            yield from (own[column.place] for column in group)

    def standardised(self, values: Values, averaging: Averaging) -> Iterator[Array]:
        for column, plain in zip(self.columns, self.plain(values, averaging), strict=True):
            yield plain if column.dummy else (plain - column.centre) / column.scale

    def read(self, frame: pd.DataFrame) -> Values:
        """A new table's numbers and level names, as `plain` takes them. A gap or an unknown level is NaN."""

        def values(name: str) -> Array:
            codes = {level: code for code, level in enumerate(self.variables[name].levels)}
            return np.asarray(frame[name].astype(object).map(codes) if codes else frame[name], float)

        return values


def centre_and_scale(values: Array) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    span = high - low
    if span <= 4 * np.finfo(float).eps * max(abs(low), abs(high)):
        return low, max(abs(low), 1.0) * 1e30  # a constant but for rounding, which must not pass for variation
    unit = (values - low) / span  # squares of the values themselves may overflow
    return low + span * float(unit.mean()), span * float(unit.std())
