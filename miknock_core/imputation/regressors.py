"""A chain's completed data, as the columns that each variable is regressed on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from miknock_core.base.arrays import Array, gram_of
from miknock_core.base.notices import Notice, warning, wording
from miknock_core.base.phrases import Columns, listing
from miknock_core.base.solvers.clusters import others_means
from miknock_core.base.solvers.columns import refresh_columns
from miknock_core.design.coding import TermCoding, block_for, coded, standardised, starts_of
from miknock_core.design.dataset import Dataset
from miknock_core.design.grouping import Grouping
from miknock_core.design.terms import Term
from miknock_core.imputation.imputers import Draw, Regression
from miknock_core.models.families import family_of

LEAST_DUMMY_SCALE = 0.3  # scaled by its own tiny spread, a rare level's dummy would escape the prior
OUTCOME_RIDGE = 0.25  # shrinking the outcome's slope would shrink the refit's coefficients
INTERCEPT_RIDGE = 1e-6
MANY_STALE = 64  # columns, past which one product of matrices is the quicker way to renew the Gram matrix


@dataclass(frozen=True)
class PlacedTerm:
    coding: TermCoding
    parents: tuple[int, ...]
    columns: slice  # of the design


class Regressors:
    """The design `z` holds: the intercept, each variable, the outcome, the weights, the terms, and cluster means.

    The first of those means are the outcome's; the rest belong to the variable being imputed. The gaps
    start as observed values, drawn at random.
    """

    def __init__(self, dataset: Dataset, terms: Sequence[Term], index: int, rng: np.random.Generator) -> None:
        self.groupings, self.averaging = dataset.groupings, dataset.averaging
        self.variables, self.last = (*dataset.variables, dataset.outcome), len(dataset.variables)
        outcome = family_of(dataset.outcome).as_regressor(dataset.outcome, index)
        self.values = np.empty((self.last + 1, len(dataset.values)))
        self.values[:-1], self.values[-1] = dataset.values.T, outcome
        self.missing = [np.flatnonzero(np.isnan(values)) for values in self.values]
        self.blocks = []
        for variable, values, missing in zip(self.variables, self.values, self.missing, strict=True):
            observed = np.delete(values, missing)
            self.blocks.append(block_for(observed, variable.categorical, least_scale=LEAST_DUMMY_SCALE))
            values[missing] = rng.choice(observed, len(missing))
        self.starts, rows = 1 + starts_of(self.blocks), len(dataset.values)
        weights = standardised(dataset.weights, dataset.cluster_weights, dataset.outcome.offset, rows=rows)
        self.z = np.concatenate([np.ones((1, rows), np.float32), coded(self.values.T, self.blocks), weights])
        self.terms = self._placed(dataset, terms)
        added = [term.coding.columns(self.inputs(term.parents), self.averaging) for term in self.terms]
        self.means_start = len(self.z) + sum(map(len, added))
        self._own_means = self.means_start + len(self.groupings) * max(self.blocks[-1].width, 1)  # where those start
        means = self._own_means - self.means_start + len(self.groupings) * max(block.width for block in self.blocks)
        self.z = np.concatenate([self.z, *added, np.zeros((means, rows), np.float32)], dtype=np.float32)
        self.parameters: dict[int, Array | None] = {}  # of each variable's last draw, from which its next one starts
        self.notices: dict[Notice, None] = {}
        self._gram, self._chosen = gram_of(self.z), dict[tuple[int, ...], Array]()
        self._stale: set[int] = set()  # the columns that changed since; one pass over the rows then serves them all
        self._write_means(self.last, self.means_start)

    def _placed(self, dataset: Dataset, terms: Sequence[Term]) -> list[PlacedTerm]:
        names, placed, at = [v.name for v in dataset.variables], [], len(self.z)
        for term in terms:
            parents = tuple(map(names.index, term.parents))
            if not all(self.blocks[j].width for j in parents):  # constant in this part of a holdout
                continue
            inputs, seen = self.inputs(parents), dataset.modelled & ~np.isnan(dataset.values[:, parents[0]])
            coding = TermCoding.of(term, self.variables[parents[0]].level, self.averaging, inputs[0][0, seen])
            coding = coding.conditioned(inputs, self.averaging, seen | (term.kind != "curve"))[0]
            placed.append(PlacedTerm(coding, parents, slice(at, at := at + coding.width)))
        return placed

    def span(self, j: int) -> slice:
        return slice(self.starts[j], self.starts[j + 1])

    def inputs(self, variables: Sequence[int], rows: Array | slice = slice(None)) -> list[Array]:
        return [self.z[self.span(j), rows] for j in variables]

    def terms_of(self, j: int) -> list[PlacedTerm]:
        return [term for term in self.terms if j in term.parents]

    def own_columns(self, j: int) -> range:
        return range(self.starts[j], self.starts[j + 1])

    def columns_of(self, j: int) -> list[int]:
        """Its own, and those of the terms that are made from it."""
        spans = (self.span(j), *(term.columns for term in self.terms_of(j)))
        return [column for span in spans for column in range(span.start, span.stop)]

    @property
    def outcome_columns(self) -> list[int]:
        return [*self.columns_of(self.last), *range(self.means_start, self._own_means)]

    def units_of(self, j: int) -> Grouping | None:
        """Those within which variable j is constant."""
        level = min(self.variables[j].level, len(self.groupings))
        return self.groupings[level - 1] if level else None

    def moves(self, moved: dict[int, Array], rows: Array) -> tuple[list[int], Array]:
        """The columns that these variables' (options, rows) values change in their own rows, and by how much."""
        rows = np.tile(rows, len(next(iter(moved.values()))))
        new = {j: self.blocks[j].columns(values.ravel()) for j, values in moved.items()}
        columns, parts = [column for j in new for column in self.own_columns(j)], list(new.values())
        for term in self.terms:
            if term.coding.term.kind != "mean" and not moved.keys().isdisjoint(term.parents):
                inputs = [new[j] if j in new else self.z[self.span(j), rows] for j in term.parents]
                parts.append(term.coding.columns(inputs, self.averaging))
                columns += range(term.columns.start, term.columns.stop)
        return columns, np.concatenate(parts) - self.z[np.ix_(np.array(columns), rows)]

    def write(self, j: int, drawn: Array) -> None:
        """Put these values into variable j's gaps."""
        missing = self.missing[j]
        self.values[j, missing] = drawn
        self.z[self.span(j), missing] = self.blocks[j].columns(drawn)
        for term in self.terms_of(j):
            rows = slice(None) if term.coding.term.kind == "mean" else missing
            self.z[term.columns, rows] = term.coding.columns(self.inputs(term.parents, rows), self.averaging)
        self._stale.update(self.columns_of(j))
        if j == self.last:
            self._write_means(j, self.means_start)

    def noted(self, j: int, draw: Draw) -> Array:
        self.parameters[j] = draw.parameters
        if not draw.converged:
            self.notices[warning(say_stalled, self.variables[j].name)] = None
        return draw.values

    def regression(self, j: int, without: Sequence[int]) -> tuple[Regression, Array]:
        """Variable j's model, at its own level, and where each of its gaps stands among that model's rows."""
        if (units := self.units_of(j)) is not None:
            return self._for_units(j, units, without)
        in_use = self._own_means if j == self.last else self._write_means(j, self._own_means)
        self._refresh(in_use)
        columns = self._columns(j, in_use, without)
        return self._model(j, self.z, self._gram, columns, self.values[j], self.missing[j]), self.missing[j]

    def unfitted(self, j: int, without: Sequence[int]) -> tuple[Regression, Array]:
        """A row-level predictor's model with a Gram matrix that may be out of date, and a copy of its cluster means."""
        own = np.arange(self._own_means, in_use := self._write_means(j, self._own_means))
        self._gram[own, own] = self.z.shape[1]  # they are standardised, and count towards the ridge
        task = self._model(j, self.z, self._gram, self._columns(j, in_use, without), self.values[j], self.missing[j])
        return task, self.z[own]

    def shared_gram(self) -> Array:
        """Of the columns before a variable's own means."""
        self._refresh(self._own_means)
        return self._gram[: self._own_means, : self._own_means]

    def _refresh(self, in_use: int) -> None:
        if len(self._stale) > MANY_STALE:
            self._gram = gram_of(self.z)
        else:
            refresh_columns(self.z, self._gram, np.array(sorted(self._stale), np.int64), in_use)
        self._stale.clear()

    def _write_means(self, j: int, at: int) -> int:
        """Returns the first column past them."""
        own = self.z[self.span(j)]
        for grouping in self.groupings:
            others_means(own, grouping.codes, grouping.sizes.astype(float), self.z[at : at + len(own)])
            self._stale.update(range(at, at + len(own)))
            at += len(own)
        return at

    def _for_units(self, j: int, units: Grouping, without: Sequence[int]) -> tuple[Regression, Array]:
        """One row a unit, with the unit means of everything else as regressors, and those of the units beside it."""
        z = units.means(self.z[: self.means_start]).astype(np.float32)
        z[1:] -= z[1:].mean(1, keepdims=True)
        outcome = z[self.span(self.last)]
        outcome /= np.maximum(outcome.std() if len(outcome) else 1.0, 1e-6)
        own = z[self.span(j)]
        shared = own if self.starts[-2] in without else np.vstack([own, outcome])
        for above in (each for each in self.groupings[self.groupings.index(units) + 1 :] if not each.crossed):
            homes, z = above.codes[units.first_rows], np.vstack([z, np.empty_like(shared)])
            others_means(shared, homes, np.bincount(homes).astype(float), z[len(z) - len(shared) :])
        values, known = self.values[j, units.first_rows], np.zeros(units.count, bool)
        seen = np.delete(np.arange(len(units.codes)), self.missing[j])
        values[units.codes[seen]], known[units.codes[seen]] = self.values[j, seen], True
        columns = np.r_[self._columns(j, self.means_start, without), self.means_start : len(z)]
        task = self._model(j, z, gram_of(z), columns, values, np.flatnonzero(~known))
        return task, units.codes[self.missing[j]]

    def _columns(self, j: int, in_use: int, without: Sequence[int]) -> Array:
        if (key := (j, in_use, *without)) not in self._chosen:
            used = np.ones(len(self.z), bool)
            used[self.span(j)] = used[list(without)] = False
            self._chosen[key] = np.flatnonzero(used[:in_use])
        return self._chosen[key]

    def _model(self, j: int, z: Array, gram: Array, columns: Array, values: Array, missing: Array) -> Regression:
        # Columns count by their variance: the means of a cluster's rows hardly vary, and hardly overfit.
        load = float(gram.diagonal()[columns].sum()) / z.shape[1]
        crowded = load > (z.shape[1] - len(missing)) / 2
        if crowded and len(missing):
            self.notices[warning(say_crowded, self.variables[j].name)] = None
        ridge = np.full(len(columns), load if crowded else max(1.0, load / 10))
        first, last, means = columns.searchsorted((self.starts[-2], self.starts[-1], self.means_start))
        ridge[first:last] = ridge[means:] = 1.0 if crowded else OUTCOME_RIDGE
        ridge[0] = INTERCEPT_RIDGE
        return Regression(z, gram, columns, ridge, self.blocks[j], values, missing, self.parameters.get(j))


@wording("imputation.crowded")
def say_crowded(columns: Columns) -> str:
    return (
        f"{listing(columns)} has few observed values for so many predictors: its imputation model is shrunk strongly."
    )


@wording("imputation.stalled")
def say_stalled(columns: Columns) -> str:
    return f"The imputation model of {listing(columns)} did not always converge. Merging its rare levels may help."
