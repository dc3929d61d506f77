"""What a fitted model predicts, for given rows or averaged over its own.

An average takes the rows as fixed, as in Graubard and Korn (1999), and integrates the random effects out. Its standard
error follows by the delta method and Rubin's rules.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import compress
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from miknock_core.base.arrays import Array
from miknock_core.design.coding import INTERCEPT, Averaging, Coding, Values, centre_and_scale
from miknock_core.models.design import Design
from miknock_core.models.fits import Fit, loadings_of, predictors_of
from miknock_core.models.model import Estimates, Model, remembered
from miknock_core.models.pooling import pool
from miknock_core.models.tables import CONFIDENCE

REACH, STEP = 60.0, 1 / 64  # interpolating on this grid is exact to about 3 parts in 100,000
GRID = np.arange(-REACH, REACH + STEP / 2, STEP)
NUDGE, SHAPE_NUDGE = 1e-4, 1e-5  # of a variable's standard deviation, and of a shape parameter, for a derivative
NODES = 21  # for the clusters' effects, where slopes give each row a variance of its own
MOST_ROWS = 20_000  # in all imputations together, for the chances of an outcome's levels


def linear_predictor(model: Model, values: Values, averaging: Averaging) -> Array:
    """x'b at the pooled estimates, for any complete rows. A level without an estimate counts as the reference.

    With `outcome_levels`, it has a first axis for them, and is zero for the first.
    """
    if model.outcome_levels:
        each = [linear_predictor(own, values, averaging) for own in model.equations.values()]
        return np.insert(each, 0, 0.0, axis=0)
    first = model.coefficients.head(1)
    beta = [first["estimate"][first["variable"] == INTERCEPT].sum(skipna=False), *model.slopes["estimate"]]
    return sum((b * column for b, column in zip(beta, model.coding.plain(values, averaging), strict=True)), np.zeros(1))


@dataclass(frozen=True)
class At:
    """The mean prediction if every row had these values: numbers, or a factor's codes."""

    values: tuple[tuple[str, float], ...]
    whole_cluster: bool = False  # the cluster means move too


@dataclass(frozen=True)
class Change:
    start: At
    end: At


@dataclass(frozen=True)
class Slope:
    """The mean of the prediction's derivative by a continuous variable."""

    name: str
    whole_cluster: bool = False


Question: TypeAlias = At | Change | Slope
AS_THEY_ARE = At(())
_Changed: TypeAlias = tuple["Places", Array, list[int], Array]


def margins(estimates: Estimates, questions: Sequence[Question], on_link: bool = False) -> pd.DataFrame:
    """One row a question: estimate, std_error, ci_low, ci_high, in the outcome's own units.

    With `on_link`, the model's one linear predictor is averaged in place of the prediction.
    Where the model has `outcome_levels`, a question has a row for each, and the index counts the questions.
    """
    count, design = len(estimates.fits.each), estimates.design
    asked = np.arange(len(questions)).repeat(len(design.outcome_levels) or 1)
    values, variances = np.empty((2, count, len(questions), len(design.outcome_levels) or 1))
    for k in range(count if questions else 0):
        predictor = Predictor(estimates, k, on_link=True) if on_link else _predictor(estimates, k)
        covariance = predictor.covariance
        for question, value, variance in zip(questions, values[k], variances[k], strict=True):
            answer = np.atleast_2d(predictor.answer(question))
            value[:], variance[:] = answer[:, 0], np.vecdot(answer[:, 1:] @ covariance, answer[:, 1:])
            if design.dataset.errors == "robust":
                variance += predictor.sampling_variance(question)
    values, variances = values.reshape(count, -1), variances.reshape(count, -1)
    by_column = estimates.df.reshape(len(estimates.positions), -1)
    df = np.array([_least_df(by_column[predictor.limiting(question)], design) for question in questions]).ravel()
    pooled = pool(values, np.where(np.isnan(df), np.nan, variances), df, estimates.design.versions)
    levels = np.array([isinstance(question, At) for question in questions])[asked]
    estimate, error = design.centre * levels + design.scale * pooled.estimate, design.scale * pooled.std_error
    reach = stdtrit(pooled.df, (1 + CONFIDENCE) / 2) * error
    named = {"outcome_level": design.outcome_levels * len(questions)} if design.outcome_levels else {}
    figures = {"estimate": estimate, "std_error": error, "ci_low": estimate - reach, "ci_high": estimate + reach}
    return pd.DataFrame(named | figures | {"df": pooled.df}, asked)


def _least_df(df: Array, design: Design) -> Array:
    """From (columns, linear predictors). A level's chance rests on its own, and the reference's on the firmest."""
    least = df.min(0, initial=np.inf)
    return np.append(least.max(), least) if design.outcome_levels else least


def _predictor(estimates: Estimates, k: int, rows: slice = slice(None)) -> "Predictor":
    from miknock_core.models.level_prediction import LevelPredictor  # it builds on this module

    return (LevelPredictor if estimates.design.outcome_levels else Predictor)(estimates, k, rows)


def level_chances(estimates: Estimates, questions: Sequence[At]) -> Array:
    """(questions, levels): the mean chance of each level of the outcome. Many rows are shared among the imputations."""
    fits, sums = estimates.fits.each, np.zeros(1)
    stride = min(-(-len(fits) * estimates.sample.rows // MOST_ROWS), len(fits))
    for k in range(len(fits)):
        sums = sums + _predictor(estimates, k, slice(k % stride, None, stride)).level_sums(questions)
    return np.asarray(sums / sums.sum(1, keepdims=True))


def survival_chances(estimates: Estimates, questions: Sequence[At]) -> Array:
    """(questions, times): the mean chance of no event by each time of the fits' baseline."""
    fits, mean, total = estimates.fits.each, estimates.measure.mean, np.zeros(1)
    for k, fit in enumerate(fits):
        assert mean is not None and fit.baseline is not None
        predictor, table = Predictor(estimates, k), Response(mean, fit).by_eta[0]
        masses = np.array([predictor.changed(question)[0].mass(predictor.weights) for question in questions])
        held = masses.any(0)
        total = total + masses[:, held] @ np.interp(GRID[held, None] + fit.baseline[1], GRID, table)
    return 1 - total / len(fits)


def _moved(estimates: Estimates, question: At | Slope) -> tuple[list[int], Coding]:
    """The places of the columns that the question changes, and their coding."""
    names = (question.name,) if isinstance(question, Slope) else tuple(name for name, _ in question.values)
    return _moved_by(estimates, names, question.whole_cluster)


@remembered
def _moved_by(estimates: Estimates, names: tuple[str, ...], whole_cluster: bool) -> tuple[list[int], Coding]:
    terms = [column.term for column in estimates.coding.columns]
    reached = (place for place, term in enumerate(terms) if place and not set(names).isdisjoint(term.parents))
    places = [place for place in reached if whole_cluster or terms[place].kind != "mean"]
    return places, estimates.coding.of(places)


@remembered
def _set_outright(estimates: Estimates, question: At) -> Array:
    """(columns, 1) where the question leaves them nothing that could differ between rows or imputations."""
    values, coding = dict(question.values), _moved(estimates, question)[1]
    columns = coding.standardised(lambda name: np.array([values[name]]), estimates.design.averaging)
    return np.array(list(columns), float).reshape(-1, 1)


class Predictor:
    """One imputation's averages, over all the model's rows or some of them.

    An answer is one vector: the value, then its derivatives by beta, the shape and the random terms' variances.
    """

    def __init__(self, estimates: Estimates, k: int, rows: slice = slice(None), on_link: bool = False) -> None:
        self._estimates, self._fit, self._rows, self._k = estimates, estimates.fits.each[k], rows, k
        self._mean = None if on_link else estimates.measure.mean
        self.weights = estimates.row_shares[rows]
        self._levels: dict[At, Array] = {}
        self._changed: dict[At, _Changed] = {}  # the last two, as of a `Change`

    @cached_property
    def _matrix(self) -> Array:
        return self._estimates.design.matrix(self._k, self._estimates.positions)[:-1, self._rows]

    @cached_property
    def _eta(self) -> Array:
        return np.asarray(predictors_of(self._fit.beta, self._matrix) + self._estimates.design.offset[self._rows])

    @cached_property
    def _response(self) -> "Response | None":
        return None if self._mean is None else Response(self._mean, self._fit)

    @cached_property
    def _means(self) -> Array:
        return self._matrix @ self.weights

    @property
    def covariance(self) -> Array:
        """The variance components count as independent of the rest, which errs towards wider intervals."""
        fit = self._fit
        if self._response is None:
            return fit.covariance
        joint, own = np.pad(fit.joint_covariance, (0, len(fit.variances) - 1)), slice(len(fit.joint_covariance), None)
        if fit.variance_covariance is not None:
            joint[own, own] = np.nan_to_num(fit.variance_covariance[1:, 1:])
        return joint

    def _loadings(self, moved: Mapping[int, Array]) -> Array:
        """(variances, rows): how much each counts in a row's random effects, if the columns at these places move."""
        terms = self._fit.random
        if not _has_slopes(self._fit):
            return np.ones((len(terms), 1))
        z = np.array(np.broadcast_arrays(*(moved.get(place, self._matrix[place]) for place in terms[0].places)))
        return np.pad(loadings_of(z[:, None] * z), ((0, len(terms) - 1), (0, 0)), constant_values=1.0)

    def _placed(self, eta: Array, loadings: Array) -> "Places":
        if not _has_slopes(self._fit):
            return Places(eta)
        own = slice(len(loadings) + 1 - len(self._fit.random))
        return Places(eta, np.sqrt(np.maximum(self._fit.variances[1:][own] @ loadings[own], 0.0)))

    @cached_property
    def _as_given(self) -> "Places":
        return self._placed(self._eta, self._loadings({}))

    @cached_property
    def _bends(self) -> dict[int, Array]:
        """By order, the derivatives of M that the slopes need, at the rows as they are."""
        return {order: self._read(self._as_given, order) for order in range(1, 4 + _has_slopes(self._fit))}

    def answer(self, question: Question) -> Array:
        if isinstance(question, Change):
            return self._change(question)
        if isinstance(question, Slope):
            return self._slope(question)
        if question not in self._levels:
            self._levels[question] = self._level(question)
        return self._levels[question]

    def _change(self, question: Change) -> Array:
        if self._mean is not None:
            return self.answer(question.end) - self.answer(question.start)
        (places, starts), (_, ends) = self._set(question.start), self._set(question.end)
        return self._without_link(places, ends - starts)

    def _without_link(self, places: list[int], moves: Array) -> Array:
        """The answer if the columns at these places move by so much. The others then do not matter."""
        by_beta = np.zeros(len(self._fit.beta))
        by_beta[places] = _sums(moves, self.weights)
        return np.append(self._fit.beta @ by_beta, by_beta)

    def level_sums(self, questions: Sequence[At]) -> Array:
        """(questions, the outcome's levels) the rows' chances, times their weights."""
        family, levels = self._estimates.family, np.arange(len(self._estimates.design.outcome.levels) - 1)
        tables = [Response(partial(family.at_most, np.array(level)), self._fit).by_eta[0] for level in levels]
        masses = np.array([self.changed(question)[0].mass(self.weights) for question in questions])
        return np.diff(masses @ np.transpose(tables), prepend=0, append=self.weights.sum())

    def sampling_variance(self, question: Question) -> Array | float:
        """Where an effect differs from row to row, another sample of rows would give it another average."""
        if question == AS_THEY_ARE:
            effects = self._predicted()
        elif isinstance(question, At) or not (self._mean or self._has_terms(question)):
            return 0.0
        else:
            effects = self._effects(question)
        sample = self._estimates.sample
        departures = self.weights * (effects - (effects @ self.weights)[..., None])
        totals = ((units.sums(departures), units.count) for units in (sample.independent, sample.crossed) if units)
        return sum((each**2).sum(-1) * count / max(count - 1, 1) for each, count in totals)

    def _predicted(self) -> Array:
        return self._read(self._as_given, 0)

    def _effects(self, question: Change | Slope) -> Array:
        """Of each row."""
        if isinstance(question, Change):
            start, end = (self.changed(side)[0] for side in (question.start, question.end))
            return self._read(end, 0) - self._read(start, 0)
        places, slopes = self._derivatives(question)
        effects = np.dot(self._fit.beta[places], slopes)
        if self._response is None:
            return effects
        widening = self._fit.variances[1:] @ self._widening(places, slopes)
        return np.asarray(effects * self._bends[1] + widening * self._bends[2])

    def _has_terms(self, question: Change | Slope) -> bool:
        _, coding = _moved(self._estimates, question.end if isinstance(question, Change) else question)
        return any(term.kind in ("curve", "interaction") for term in coding.terms)

    def limiting(self, question: Question) -> list[int]:
        """The places of the columns whose degrees of freedom limit the answer's.

        A change between two levels does not rest on a third, which may be rare and have few.
        """
        if not isinstance(question, Change):
            return [*([0] if isinstance(question, At) else []), *_moved(self._estimates, question)[0]]
        (places, starts), (_, ends) = self._set(question.start), self._set(question.end)
        return list(compress(places, (starts != ends).any(1))) or places

    def _read(self, at: "Places", order: int) -> Array:
        """Each row's prediction; or with a link, one of its derivatives by eta."""
        return at.eta if self._response is None else at.read(self._response.by_eta[order])

    def _columns(self, coding: Coding, changed: Mapping[str, Array]) -> Array:
        """(columns, rows), with one row for all if no column differs between them."""
        design = self._estimates.design

        def values(name: str) -> Array:
            return changed[name] if name in changed else design.coded[name].completed(self._k)[self._rows]

        columns = list(coding.standardised(values, design.averaging))
        rows = max(map(len, columns), default=1)
        return np.array([own if len(own) == rows else own.repeat(rows) for own in columns], float).reshape(-1, rows)

    def _set(self, question: At) -> tuple[list[int], Array]:
        places, coding = _moved(self._estimates, question)
        values = {name: np.array([value]) for name, value in question.values}
        if values.keys() >= coding.variables.keys():
            return places, _set_outright(self._estimates, question)
        return places, self._columns(coding, values)

    def changed(self, question: At) -> _Changed:
        """The rows with these values, and their loadings; and the places and values of the columns that they change."""
        if question not in self._changed:
            (places, columns), beta = self._set(question), self._fit.beta
            eta = self._eta + np.dot(beta[places], columns - self._matrix[places])
            loadings = self._loadings(dict(zip(places, columns, strict=True)))
            self._changed = dict(list(self._changed.items())[-1:])
            self._changed[question] = self._placed(eta, loadings), loadings, places, columns
        return self._changed[question]

    def _level(self, question: At) -> Array:
        if self._response is None:
            means, (places, columns) = self._means.copy(), self._set(question)
            means[places] = _sums(columns, self.weights)
            return np.append(self._fit.beta @ means, means)
        at, loadings, places, columns = self.changed(question)
        pull = self.weights * self._read(at, 1)
        by_beta = self._matrix @ pull
        by_beta[places] = _sums(columns, pull)
        value, by_shape = self._response.total(at.mass(self.weights), 0)
        return np.r_[value, by_beta, by_shape, _sums(loadings, self.weights * self._read(at, 2) / 2)]

    def _derivatives(self, question: Slope) -> tuple[list[int], Array]:
        """The places of the columns that the variable moves, and how fast they move."""
        (places, coding), name = _moved(self._estimates, question), question.name
        if not self._has_terms(question):
            return places, np.array([1 / column.scale for column in coding.columns]).reshape(-1, 1)
        values = self._estimates.design.coded[name].completed(self._k)[self._rows]
        nudge = NUDGE * centre_and_scale(values)[1]
        up, down = (self._columns(coding, {name: values + step}) for step in (nudge, -nudge))
        return places, (up - down) / (2 * nudge)

    def _widening(self, places: list[int], slopes: Array) -> Array:
        """Half of how fast the loadings move with these columns. They are quadratic, so a difference is exact."""
        up, down = ({p: self._matrix[p] + side * s for p, s in zip(places, slopes, strict=True)} for side in (1, -1))
        return (self._loadings(up) - self._loadings(down)) / 4

    def _slope(self, question: Slope) -> Array:
        """A row's is M' times the slope of eta, and under a random slope M'' times half that of its variance."""
        (places, slopes), beta = self._derivatives(question), self._fit.beta
        if self._response is None:
            return self._without_link(places, slopes)
        widening, by_beta = self._widening(places, slopes), np.zeros(len(beta))
        by_beta[places] = _sums(slopes, self.weights * self._bends[1])
        by_variances = _sums(widening, self.weights * self._bends[2])
        rate = np.dot(beta[places], slopes)
        answer = self._at_rate(rate, 1) if len(rate) > 1 else rate * self._at_unit_rate
        if _has_slopes(self._fit):
            answer += self._at_rate(self._fit.variances[1:] @ widening, 2)
        return np.asarray(answer + np.r_[0.0, by_beta, np.zeros(len(self._fit.shape)), by_variances])

    def _at_rate(self, rate: Array, order: int) -> Array:
        """The answer for the mean of this derivative of M times each row's rate, which is taken as fixed."""
        assert self._response is not None
        weighted = self.weights * rate
        value, by_shape = self._response.total(self._as_given.mass(weighted), order)
        by_variances = _sums(self._loadings({}), weighted * self._bends[order + 2] / 2)
        return np.r_[value, self._matrix @ (weighted * self._bends[order + 1]), by_shape, by_variances]

    @cached_property
    def _at_unit_rate(self) -> Array:
        return self._at_rate(np.ones(1), 1)


def _has_slopes(fit: Fit) -> bool:
    return any(term.places[1:] for term in fit.random)


def _sums(columns: Array, weights: Array) -> Array:
    return np.asarray(columns[:, 0] * weights.sum() if columns.shape[1] == 1 else columns @ weights)


class Response:
    """M(eta) = E m(eta + u), u ~ N(0, v), tabulated with its derivatives. By the heat equation, dM/dv = M'' / 2.

    A term with slopes is not in v, but in the rows' `Places`.
    """

    def __init__(self, mean: Callable[[Array, Array], Array], fit: Fit) -> None:
        self._mean, self._shape, self._variance = mean, fit.shape, float(fit.components[1 + _has_slopes(fit) :].sum())
        tables = [_smoothed(mean(GRID, fit.shape), self._variance)]
        for _ in range(4):
            tables.append(np.gradient(tables[-1], STEP))
        self.by_eta = np.array(tables)  # (5, grid) M and its first four derivatives

    @cached_property
    def by_shape(self) -> Array:
        """(3, shape parameters, grid) the derivatives of M, M' and M''."""
        mean, shape = partial(self._mean, GRID), self._shape
        nudged = [(mean(shape + SHAPE_NUDGE * unit) - mean(shape)) / SHAPE_NUDGE for unit in np.eye(len(shape))]
        tables = np.reshape([_smoothed(row, self._variance) if row.any() else row for row in nudged], (-1, len(GRID)))
        return np.array([tables, first := np.gradient(tables, STEP, axis=1), np.gradient(first, STEP, axis=1)])

    def total(self, mass: Array, order: int) -> tuple[float, Array]:
        """The sum of M^(order), and its derivatives by the shape parameters."""
        return float(self.by_eta[order] @ mass), self.by_shape[order] @ mass


class Places:
    """Where each row's linear predictor lies in the tables. With `spreads`, it is normal around `eta`."""

    def __init__(self, eta: Array, spreads: Array | None = None) -> None:
        self.eta, self._spreads = eta, spreads

    @cached_property
    def _nodes(self) -> tuple[Array, Array, Array]:
        """Their shares; and by node and row, the place below it and the share of a step beyond that."""
        nodes, shares = _rule(1 if self._spreads is None else NODES)
        eta = self.eta[None] if self._spreads is None else self.eta + nodes[:, None] * self._spreads
        position = (np.clip(eta, -REACH, REACH - STEP) + REACH) * (1 / STEP)
        below = np.floor(position)
        return shares, below.astype(np.intp), position - below

    def read(self, table: Array) -> Array:
        shares, below, beyond = self._nodes
        values = table.take(below) + beyond * np.diff(table).take(below)
        return np.asarray(shares @ values if len(shares) > 1 else values[0])

    def mass(self, weights: Array) -> Array:
        """Its product with a table is the weighted sum of the rows' values."""
        shares, below, beyond = self._nodes
        weights = shares[:, None] * weights
        upper = np.bincount(below.ravel(), (weights * beyond).ravel(), len(GRID))
        return np.bincount(below.ravel(), weights.ravel(), len(GRID)) - upper + np.roll(upper, 1)


@cache
def _rule(count: int) -> tuple[Array, Array]:
    """Gauss-Hermite nodes of the standard normal, and their shares."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


def _smoothed(table: Array, variance: float) -> Array:
    if not variance > STEP**2:
        return table
    half = min(int(8 * np.sqrt(variance) / STEP), len(GRID) // 2)
    kernel = np.exp(-((STEP * np.arange(-half, half + 1)) ** 2) / (2 * variance))
    return np.convolve(np.pad(table, half, mode="edge"), kernel / kernel.sum(), "valid")
