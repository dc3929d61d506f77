"""The estimation rows' columns in each imputation, which all models of one run share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.design.coding import (
    Averaging,
    Block,
    Coding,
    ModelColumn,
    Values,
    centre_and_scale,
    for_levels,
    reference_block,
)
from miknock_core.design.dataset import Dataset
from miknock_core.design.terms import Term
from miknock_core.design.variable import Variable
from miknock_core.models.moments import Moments, moments_of
from miknock_core.models.replicates import ReplicateGrams, replicate_grams
from miknock_core.models.sample import estimation_sample

SHARED_COLUMNS = 600  # with more, the moments of all columns cost more time and memory than they save
SHARED_CELLS = 5_000_000  # the same for the replicates' moments, in all imputations together
FEW_COLUMNS = 150  # with more, a set of under a quarter of them takes its own moments, and no column is kept
KEPT_BYTES = 50_000_000  # of the columns in all imputations; with more, they are coded anew for each use


@dataclass(frozen=True)
class Imputed:
    """A variable on the estimation rows."""

    variable: Variable
    values: Array  # (rows,) level codes or numbers; arbitrary in the gaps
    gaps: Array  # the rows that are imputed
    fills: Array  # (imputations, gaps) coded like `values`
    block: Block
    absent: tuple[int, ...] = ()  # levels without a row in at least one imputation

    @classmethod
    def of(cls, variable: Variable, values: Array, gaps: Array, fills: Array) -> "Imputed":
        if not variable.categorical:
            return cls(variable, values, gaps, fills, reference_block(variable))
        count = values[gaps] = len(variable.levels)
        codes, fills = values.astype(np.min_scalar_type(count)), fills.astype(np.min_scalar_type(count))
        rows = np.bincount(codes, minlength=count + 1)[:count]
        if len(gaps):
            rows += np.min([np.bincount(fill, minlength=count) for fill in fills], axis=0)
        absent = tuple(np.flatnonzero(rows == 0).tolist())
        return cls(variable, codes, gaps, fills, reference_block(variable, rows > 0), absent)

    @property
    def reference(self) -> int:
        """The level that a factor's columns are compared with."""
        assert self.block.levels is not None
        return int(self.block.levels[0])

    @property
    def varies(self) -> bool:
        """Whether the imputations differ."""
        return bool((self.fills != self.fills[:1]).any())

    @property
    def observed(self) -> Array:
        return np.delete(self.values, self.gaps)

    def completed(self, imputation: int) -> Array:
        if not len(self.gaps):
            return self.values
        values = self.values.copy()
        values[self.gaps] = self.fills[imputation % len(self.fills)]
        return values


class Design:
    """Auxiliary variables have no columns. Nothing is computed until it is needed."""

    def __init__(self, dataset: Dataset, fills: Array, standardise_outcome: bool) -> None:
        self.dataset, self.fills, self.sample = dataset, fills, estimation_sample(dataset)
        outcome, self.versions = dataset.outcome.take(self.sample.order), dataset.outcome.versions
        self.outcome, values = outcome, outcome.responses.T
        if dataset.imputed_outcomes:
            values = np.array([dataset.completed_outcome(fill, k)[self.sample.order] for k, fill in enumerate(fills)])
        self.outcome_levels: tuple[str, ...] = ()  # of an unordered outcome, the reference first. They are its codes.
        if outcome.unordered:
            present = np.bincount(values.astype(np.intp).ravel(), minlength=len(outcome.levels)) > 0
            codes = reference_block(outcome, present).levels
            assert codes is not None
            self.outcome_levels = tuple(outcome.levels[code] for code in codes)
            values = (values[..., None] == codes).argmax(-1)
        self.centre, self.scale = centre_and_scale(values.T) if standardise_outcome and values.size else (0.0, 1.0)
        self.outcomes = np.ascontiguousarray((values - self.centre) / self.scale)  # imputation k takes row k, cycling
        self.offset = outcome.offsets
        self._columns: dict[int, list[Array]] = {}
        self._moments: dict[int, Moments] = {}
        self._replicate_grams: dict[int, ReplicateGrams] = {}

    @cached_property
    def coded(self) -> dict[str, Imputed]:
        missing, order, found = np.isnan(self.dataset.values), self.sample.order, {}
        cell = (np.cumsum(missing) - 1).reshape(missing.shape)  # a gap's place in a fill
        for j, variable in enumerate(self.dataset.variables):
            if variable.role != "auxiliary":
                values = self.dataset.values[order, j]
                gaps = np.flatnonzero(np.isnan(values))
                found[variable.name] = Imputed.of(variable, values, gaps, self.fills[:, cell[order[gaps], j]])
        return found

    @cached_property
    def averaging(self) -> Averaging:
        order, weights = self.sample.order, self.dataset.weights
        groupings = tuple(grouping.take(order) for grouping in self.dataset.groupings)
        return Averaging(groupings, None if weights is None else weights[order])

    @cached_property
    def coding(self) -> Coding:
        blocks = {each.variable: each.block for each in self.coded.values()}
        terms = self.dataset.terms
        return Coding.fitted(blocks, terms, self.values(0), lambda name: self.coded[name].observed, self.averaging)

    def values(self, imputation: int) -> Values:
        return lambda name: self.coded[name].completed(imputation)

    def positions(self, names: tuple[str, ...]) -> list[int]:
        """Of the intercept, and of the columns of the terms whose parents are all among `names`."""
        wanted = set(names)
        return [c for c, column in enumerate(self.coding.columns) if not c or wanted.issuperset(column.term.parents)]

    @property
    def predictors(self) -> int:
        """The number of linear predictors."""
        return max(len(self.outcome_levels) - 1, 1)

    def coefficients(self, columns: Sequence[ModelColumn]) -> tuple[ModelColumn, ...]:
        """These columns, each once for every linear predictor."""
        return for_levels(columns, self.outcome_levels[1:])

    def always_kept(self, term: Term) -> bool:
        return all(self.coded[name].variable.role == "always" for name in term.parents)

    def distinct_fits(self, names: tuple[str, ...]) -> int:
        """Where the imputations agree, one fit a plausible value says it all."""
        return len(self.fills) if any(self.coded[name].varies for name in names) else len(self.outcomes)

    def matrix(self, imputation: int, positions: list[int]) -> Array:
        """Standardised, of shape (columns + 1, rows): the outcome comes last."""
        matrix = np.empty((len(positions) + 1, self.sample.rows))
        for row, values in zip(matrix, self._standardised(imputation, positions), strict=False):
            row[:] = values
        matrix[-1] = self.outcomes[imputation % len(self.outcomes)]
        return matrix

    @cached_property
    def _keeps_columns(self) -> bool:
        row_bytes = sum(1 if column.dummy else 8 for column in self.coding.columns)
        return len(self.coding.columns) <= FEW_COLUMNS and len(self.fills) * self.sample.rows * row_bytes <= KEPT_BYTES

    def _standardised(self, imputation: int, positions: list[int]) -> Iterable[Array]:
        if not self._keeps_columns:
            return self.coding.of(positions).standardised(self.values(imputation), self.averaging)
        if imputation not in self._columns:
            self._columns[imputation] = list(self.coding.standardised(self.values(imputation), self.averaging))
        return (self._columns[imputation][c] for c in positions)

    def moments(self, imputation: int, positions: list[int]) -> Moments:
        count = len(self.coding.columns)
        if count > min(SHARED_COLUMNS, max(FEW_COLUMNS, 4 * len(positions))):
            return self._moments_of(imputation, positions)
        if imputation not in self._moments:
            self._moments[imputation] = self._moments_of(imputation, list(range(count)))
        return self._moments[imputation].of(positions)

    def replicate_grams(self, imputation: int, positions: list[int]) -> ReplicateGrams:
        """Without clusters each replicate takes its own pass over the rows, so no column is taken ahead of need."""
        count, sample = len(self.coding.columns), self.sample
        assert sample.replicates is not None
        if not sample.random or len(self.fills) * len(sample.replicates) * count**2 / 2 > SHARED_CELLS:
            return replicate_grams(self.matrix(imputation, positions), sample)
        if imputation not in self._replicate_grams:
            self._replicate_grams[imputation] = replicate_grams(self.matrix(imputation, list(range(count))), sample)
        return self._replicate_grams[imputation].of(positions)

    def slope_places(self, positions: list[int]) -> list[int]:
        """Where, among these columns, those with a random slope are. The null model has none."""
        terms = [self.coding.columns[c].term for c in positions]
        wanted = (Term.main(name) for term in self.sample.random for name in term.slopes)
        return [terms.index(term) for term in wanted if term in terms]

    def _moments_of(self, imputation: int, positions: list[int]) -> Moments:
        sample, matrix = self.sample, self.matrix(imputation, positions)
        weights = sample.row_weights, sample.unit_weights
        return moments_of(matrix, sample.clusters, *weights, self.slope_places(positions))
