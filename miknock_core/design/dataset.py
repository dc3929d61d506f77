"""The arrays that the statistics work on."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.notices import Notice
from miknock_core.data.table import Column
from miknock_core.design.batteries import Battery
from miknock_core.design.coding import Averaging
from miknock_core.design.grouping import Grouping, RandomTerm, are_crossed, cluster_values
from miknock_core.design.links import Link
from miknock_core.design.sampling import Strata
from miknock_core.design.terms import Term
from miknock_core.design.variable import Outcome, Variable

UNCOUNTED = 1e-12  # the weight of a row without an outcome, in a cluster's mean


@dataclass(frozen=True)
class Dataset:
    """Rows without an outcome are still here, since they help to impute; `has_outcome` tells them apart.

    A *fill* is one imputation: the gaps of `values` row by row, and then the outcomes that are imputed.
    """

    variables: tuple[Variable, ...]  # candidates, always-kept and auxiliary variables
    values: Array  # (rows, variables) float64: numbers or level codes, NaN where missing
    outcome: Outcome
    source_rows: Array  # (rows,) each row's position in the table that was read
    random: tuple[RandomTerm, ...] = ()  # the clusters, and any level above or across them; none with one level
    weights: Array | None = None  # (rows,) positive total sampling weights
    cluster_weights: Array | None = None  # (rows,) positive, constant within clusters
    replicate_weights: Array | None = None  # (rows, replicates) total weights, jackknife zones expanded
    replicate_scale: float = 1.0  # multiplies the sum of squared deviations
    source_name: str = "data"
    source_checksum: str = ""
    source_row_count: int = 0
    notices: tuple[Notice, ...] = ()
    terms: tuple[Term, ...] = ()  # the declared curves, interactions and cluster means
    sampling_units: Grouping | None = None  # what was drawn first; it has no random effect in the model
    hidden_clusters: Grouping | None = None  # within those, where no cluster is named and the columns give them away
    strata: Strata | None = None  # wherever PSUs or strata are named; the PSUs are `sampling_units`, or else `units`
    replicate_method: str = "fay"  # in REPLICATIONS
    errors: Literal["model", "robust"] = "model"  # the standard errors, where no weights or strata prescribe them
    batteries: tuple[Battery, ...] = ()
    links: tuple[Link, ...] = ()  # the formulas and skip rules that imputing must keep true
    # What reading a new file takes. Neither holds rows.
    recipes: tuple[Link, ...] = ()  # every formula and skip rule, with the levels of the columns that they name
    columns: tuple[Column, ...] = ()  # those in use that have labelled codes, options or waves

    @property
    def groupings(self) -> tuple[Grouping, ...]:
        return tuple(term.grouping for term in self.random)

    @property
    def slopes(self) -> tuple[str, ...]:
        """The variables whose slopes vary."""
        return tuple(name for term in self.random for name in term.slopes)

    @property
    def clusters(self) -> Grouping | None:
        return self.groupings[0] if self.groupings else None

    @property
    def crossed(self) -> Grouping | None:
        return self.groupings[-1] if are_crossed(self.groupings) else None

    @property
    def units(self) -> Grouping:
        """What is independent but for a crossed grouping: the highest level, or else the rows."""
        nested = [grouping for grouping in self.groupings if not grouping.crossed]
        return nested[-1] if nested else Grouping.of_rows(len(self.values))

    @property
    def has_outcome(self) -> Array:
        return self.outcome.observed

    @property
    def modelled(self) -> Array:
        """The rows of the model. The selection takes only those with an observed outcome."""
        return self.outcome.modelled

    @property
    def imputed_outcomes(self) -> int:
        return 0 if self.outcome.imputed is None else int(self.outcome.imputed.sum())

    @property
    def cells(self) -> tuple[Array, Array]:
        """The row and the variable of each entry of a fill. The outcome counts as the variable after the last."""
        rows, owners = np.divmod(np.flatnonzero(np.isnan(self.values)), len(self.variables))  # quicker than nonzero
        last = np.flatnonzero(self.modelled & ~self.has_outcome)
        return np.r_[rows, last], np.r_[owners, np.full(len(last), len(self.variables))]

    @property
    def modelled_cells(self) -> list[tuple[Array, Array]]:
        """For each variable and then the outcome: the model's rows that lack it, and their places in a fill."""
        rows, owners = self.cells
        order = np.flatnonzero(self.modelled[rows])
        order = order[np.argsort(owners[order].astype(np.min_scalar_type(len(self.variables))), kind="stable")]
        places = np.split(order, np.searchsorted(owners[order], np.arange(len(self.variables)) + 1))
        return [(rows[own], own) for own in places]

    @property
    def averaging(self) -> Averaging:
        """Cluster means are those of the model's rows, wherever a unit has any."""
        weights = np.where(self.modelled, 1.0, UNCOUNTED)
        return Averaging(
            self.groupings, weights if self.weights is None else weights * self.weights / self.weights.mean()
        )

    @property
    def candidates(self) -> tuple[Variable, ...]:
        return tuple(v for v in self.variables if v.role == "candidate")

    @property
    def missing_rate(self) -> float:
        """The share of the candidates' cells that are missing, in rows with an outcome."""
        gaps = np.isnan(self.values)[self.has_outcome].compress([v.role == "candidate" for v in self.variables], axis=1)
        return int(np.count_nonzero(gaps)) / gaps.size if gaps.size else 0.0

    def with_terms(self, terms: Iterable[Term]) -> "Dataset":
        """With these after its own."""
        return replace(self, terms=tuple(dict.fromkeys((*self.terms, *terms))))

    def with_sampling_level(self) -> "Dataset":
        """With the sampling units as the highest grouping, if they add one: their rows are alike in any model."""
        return self._with_sampling_level or self

    @cached_property
    def _with_sampling_level(self) -> "Dataset | None":
        """None if that is this one, which would else hold itself and never be freed."""
        found = self._with_level(self.hidden_clusters)._with_level(self.sampling_units)
        return None if found is self else found

    def without_effects(self) -> "Dataset":
        """With the top units as sampling units, for which the standard errors allow."""
        if not self.random:
            return self
        units, strata = self.sampling_units or self.units, self.strata
        if strata is None and not (self.weights is None and self.cluster_weights is None):
            strata = Strata.counting(np.zeros(len(self.values), np.intp), units.codes)
        return replace(self, random=(), sampling_units=units, strata=strata)

    def _with_level(self, units: Grouping | None) -> "Dataset":
        if units is None or not 1 < units.count < self.units.count or not units.holds(self.units):
            return self
        variables = tuple(
            v if cluster_values(values, units.codes) is None else replace(v, level=len(self.groupings) + 1)
            for v, values in zip(self.variables, self.values.T, strict=True)
        )
        return replace(self, variables=variables, random=(*self.random, RandomTerm(units)))

    def completed(self, fill: Array) -> Array:
        """`values` with its gaps filled."""
        values, gaps = self.values.copy(), np.flatnonzero(np.isnan(self.values))  # quicker than by a mask
        values.reshape(-1)[gaps] = fill[: len(gaps)]
        return values

    def completed_outcome(self, fill: Array, imputation: int) -> Array:
        values = self.outcome.version(imputation).copy()
        values[self.modelled & ~self.has_outcome] = fill[len(fill) - self.imputed_outcomes :]
        return values

    def take(self, keep: Array) -> "Dataset":
        """The rows where the mask `keep` is true, with clusters numbered afresh."""

        def rows(array: Array | None) -> Array | None:
            return None if array is None else array[keep]

        return replace(
            self,
            values=self.values[keep],
            outcome=self.outcome.take(keep),
            source_rows=self.source_rows[keep],
            random=tuple(term.take(keep) for term in self.random),
            weights=rows(self.weights),
            cluster_weights=rows(self.cluster_weights),
            replicate_weights=rows(self.replicate_weights),
            sampling_units=self.sampling_units and self.sampling_units.take(keep),
            hidden_clusters=self.hidden_clusters and self.hidden_clusters.take(keep),
            strata=self.strata and self.strata.take(keep),
            links=tuple(link.take(keep) for link in self.links),
        )

    def fills_of(self, keep: Array) -> Array:
        """Which entries of a fill belong to the rows `keep`."""
        return keep[self.cells[0]]
