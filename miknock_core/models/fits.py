"""What an engine gives back: each imputation's estimates, on the standardised scale of the design."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations_with_replacement

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.notices import Notice
from miknock_core.design.coding import INTERCEPT_COLUMN, ModelColumn
from miknock_core.design.grouping import Grouping

PRIOR_SD = 2.5  # of a separated log odds ratio, between two levels or across two standard deviations


@dataclass(frozen=True)
class RandomFit:
    """One random term's estimate. The effects of a unit are its intercept, then its slopes."""

    covariance: Array  # (effects, effects) G
    effects: Array  # (units, effects) predicted
    effect_covariances: Array  # (units, effects, effects) given the data
    places: tuple[int, ...] = (0,)  # of the effects' columns z among the model's
    products: Array = field(default_factory=lambda: np.ones((1, 1)))  # the mean of zz' over the rows
    exhausted: bool = False  # the columns of its level are as many as its units, so its variance means nothing

    @property
    def variance(self) -> float:
        """Between the units: z'Gz, averaged over the rows (Johnson, 2014)."""
        return np.nan if self.exhausted else float((self.covariance * self.products).sum())

    @property
    def intercepts(self) -> tuple[Array, Array]:
        """Each unit's departure where the slopes' variables are at their means, and its variance given the data."""
        means = self.products[0]
        return self.effects @ means, np.maximum(self.effect_covariances @ means @ means, 0.0)

    @property
    def scores(self) -> Array | None:
        """The predicted intercepts over their standard deviation under the model."""
        (effects, conditional), means = self.intercepts, self.products[0]
        if self.exhausted or not (variance := float(means @ self.covariance @ means)) > 0:
            return None
        return np.asarray(effects / np.sqrt(np.maximum(variance - conditional, 1e-6 * variance)))

    def in_units(self, columns: Sequence[ModelColumn]) -> Array:
        """The matrix that turns effects into the intercept at zero, and slopes by the data's own units."""
        own = [columns[place] for place in self.places]
        matrix = np.diag([1 / column.scale for column in own])
        matrix[0] = at_zero(own)
        return matrix


def loadings_of(pattern: Array) -> Array:
    """What multiplies the upper triangle of a G in sum(pattern * G). The pattern is symmetric in its first two axes."""
    pairs = combinations_with_replacement(range(len(pattern)), 2)
    return np.array([pattern[a, b] * (1 + (a != b)) for a, b in pairs])


def at_zero(columns: Sequence[ModelColumn]) -> Array:
    """The standardised columns of a row in which every plain one but the intercept is zero."""
    return np.array([1.0, *(-column.centre / column.scale for column in columns[1:])])


def intercepts_of(columns: Sequence[ModelColumn]) -> int:
    """One for each linear predictor. They come first."""
    return sum(column.term == INTERCEPT_COLUMN.term for column in columns)


def each_at_zero(columns: Sequence[ModelColumn]) -> Array:
    """(linear predictors, coefficients) as `at_zero`."""
    count = intercepts_of(columns)
    return np.kron(at_zero(columns[::count]), np.eye(count))


def predictors_of(beta: Array, x: Array) -> Array:
    """x'b from (columns, rows), with a first axis for the linear predictors where there are several."""
    return beta @ x if len(beta) == len(x) else beta.reshape(len(x), -1).T @ x


@dataclass(frozen=True)
class Fit:
    beta: Array  # by column, and within that by linear predictor
    shape: Array  # the family's own parameters: a variance, cut points, a dispersion
    joint_covariance: Array  # of `beta` and `shape` together
    level1: float
    random: tuple[RandomFit, ...] = ()
    converged: bool = True
    exact: bool = False  # no residual is left at level 1
    # These two are of `variances`: by the same method as the coefficients' covariance, and if all effects are normal.
    variance_covariance: Array | None = None
    normal_covariance: Array | None = None
    model_covariance: Array | None = None  # what `joint_covariance` is under the model, where that one is robust
    cluster_information: Array | None = None  # (clusters,) what a cluster's rows say about its intercept
    baseline: Array | None = None  # (2, times) some times, and the log cumulative hazard by each less the intercept

    @property
    def covariance(self) -> Array:
        return self.joint_covariance[: len(self.beta), : len(self.beta)]

    @property
    def components(self) -> Array:
        """The variance of each level, from the rows up."""
        return np.array([self.level1, *(term.variance for term in self.random)])

    @property
    def variances(self) -> Array:
        """Level 1, then the upper triangle of each term's G by rows."""
        triangles = (row[k:] for term in self.random for k, row in enumerate(term.covariance))
        return np.concatenate([[self.level1], *triangles])

    @property
    def loadings(self) -> Array:
        """How much each of `variances` counts in the total of the `components`."""
        return np.concatenate([[1.0], *(loadings_of(term.products) for term in self.random)])

    def recoded(self, matrix: Array) -> "Fit":
        """With the coefficients `matrix` @ beta."""
        whole = np.eye(len(self.joint_covariance))
        whole[: len(matrix), : len(matrix)] = matrix
        model = None if self.model_covariance is None else whole @ self.model_covariance @ whole.T
        joint = whole @ self.joint_covariance @ whole.T
        return replace(self, beta=matrix @ self.beta, joint_covariance=joint, model_covariance=model)

    def random_part(self, matrix: Array, groupings: Sequence[Grouping]) -> Array:
        """Each row's sum of predicted effects, Z u. `matrix` holds the model's columns."""
        pairs = zip(self.random, groupings, strict=True)
        parts = ((units.spread(term.effects.T) * matrix[list(term.places)]).sum(0) for term, units in pairs)
        return sum(parts, np.zeros(matrix.shape[1]))


@dataclass(frozen=True)
class Freedom:
    """The degrees of freedom of robust errors. They follow from the design, so the first imputation gives them."""

    df: Array  # (columns,)
    at_zero: Array  # of each intercept, where every plain column is zero
    overlap: Array  # (columns, columns) from 0 to 1: how far two variances rest on the same units
    # These three are known once the columns' levels are.
    modelled: Array = field(default_factory=lambda: np.empty(0, bool))  # true where the model's own errors are used
    model_df: Array = field(default_factory=lambda: np.empty(0))
    single: Array = field(default_factory=lambda: np.empty(0, bool))  # true where a top unit has only one value
    fallback: bool = True  # the model's own errors allow for the units, so a joint test may take them

    def jointly(self, places: list[int], df: Array) -> float:
        """Of the Wishart matrix that the covariance of these coefficients resembles (Tipton and Pustejovsky, 2015)."""
        robust, size = ~self.modelled[places], len(places)
        overlap = np.where(np.outer(robust, robust), self.overlap[np.ix_(places, places)], np.eye(size))
        spreads = overlap / np.sqrt(np.outer(df[places], df[places]))
        squares = spreads.sum() if self.single[places].all() else spreads.trace()
        return float(min(size * (size + 1) / (spreads.sum() + squares), df[places].max()))


@dataclass(frozen=True)
class Fits:
    each: list[Fit]  # one an imputation
    separated: Array  # (columns,) true where maximum likelihood has no finite answer
    signal: float = 0.0  # the variance of the linear predictor, on a latent scale
    runaway: tuple[int, ...] = ()  # the columns that are separated in some replicate
    shape_names: dict[int, str] = field(default_factory=dict)  # of the entries of `Fit.shape` that the tables show
    notices: tuple[Notice, ...] = ()  # the family's own
    figures: dict[str, float] = field(default_factory=dict)  # the family's own, for `Family.variance_rows`
    most_df: Array | None = None  # (columns,) where random slopes leave fewer degrees of freedom than the levels do
    freedom: Freedom | None = None  # with robust errors
    levels: Array = field(default_factory=lambda: np.empty(0, int))  # (columns,) where each is measured; 0 for rows

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.each)

    @property
    def exact(self) -> bool:
        return any(fit.exact for fit in self.each)
