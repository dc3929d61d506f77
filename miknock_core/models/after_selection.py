"""Intervals and p-values that allow for the selection, with no holdout (Weinstein, Fithian and Benjamini, 2013).

A variable is selected roughly when its |z| passes a cut. Given selection, z then has a normal density times the chance
of passing. Inverting that gives the interval and the p-value, and its median an estimate free of the winner's curse. A
factor, a battery or a term passes on its joint statistic, so one coefficient's cut is what the others leave of the
joint cut (Heller, Meir and Chatterjee, 2019). All statistics are first put on the normal scale, by their p-values.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import chdtrc, chdtri, log_ndtr, ndtr, ndtri, stdtr, stdtrit

from miknock_core.base.arrays import Array
from miknock_core.models.model import Estimates, Model, remembered
from miknock_core.models.tables import CONFIDENCE, plain_ends, tested

EDGE = 0.25  # in standard errors: how unsure the cut is
SURE = 9 * EDGE  # so far above the cut, the chance of passing is 1 in every digit
SMALLEST_P = 1e-290
STEP, REACH, MEANS = 0.04, 7.0, 141  # the grid of z; how far it goes past the observed one and zero; that of its mean
STRIDE = 12  # of the means whose densities are computed; those in between are multiples of them
LEVEL = 1 - CONFIDENCE
OPEN = -np.inf  # the cut of what was not chosen on these rows, or not on its own coefficients


def normal_score(p: Array | float) -> Array:
    """The |z| that has this two-sided p-value."""
    return np.asarray(-ndtri(np.clip(p, SMALLEST_P, 1) / 2))


@dataclass(frozen=True)
class Hurdle:
    """What some coefficients had to pass together, in order to be in the model."""

    places: tuple[int, ...]  # among the model's columns
    p_value: float  # of their joint test
    cut: float  # on the scale of `normal_score`
    # Beside a curve or a product it is the average slopes that passed, and not the coefficients. Each place then has
    # the part of the statistic's root that moves with its coefficient, and their correlation.
    leans: dict[int, tuple[float, float]] = field(default_factory=dict, hash=False)

    @cached_property
    def statistic(self) -> float:
        return float(chdtri(len(self.places), max(self.p_value, SMALLEST_P)))

    @cached_property
    def firm(self) -> bool:
        """Whether the joint test still rejects, given the selection."""
        return self.p_value_of(self.p_value, len(self.places)) < LEVEL

    @cached_property
    def margin(self) -> float:
        """By which it passed."""
        return float(normal_score(self.p_value)) - self.cut

    @cached_property
    def _sure_statistic(self) -> float:
        return float(chdtri(len(self.places), 2 * ndtr(-max(self.cut + SURE, 0))))

    def log_chance(self, statistics: Array) -> Array:
        """Of passing, with these chi-square statistics."""
        size, statistics = len(self.places), np.maximum(statistics, 0)
        chances, unsure = np.zeros(statistics.shape), ~(statistics >= self._sure_statistic)
        scores = np.sqrt(statistics[unsure]) if size == 1 else normal_score(chdtrc(size, statistics[unsure]))
        chances[unsure] = log_ndtr((scores - self.cut) / EDGE)
        return chances

    def p_value_of(self, p: float, size: int = 1, among: bool = True) -> float:
        """Of `size` contrasts `among` its coefficients, given the rest; or of a wider test, given its direction."""
        if not p > SMALLEST_P or self.cut == OPEN:
            return p
        z, shares = float(normal_score(p)), (np.arange(100) + 0.5) / 100
        widths = np.array([z + 1e-9, REACH / max(z / 3, 1)])
        scores = np.array([[0], [z]]) + widths[:, None] * shares
        own = scores**2 if size == 1 else chdtri(size, np.maximum(2 * ndtr(-scores), SMALLEST_P))
        seen = float(chdtri(size, p))
        statistics = own + max(self.statistic - seen, 0) if among else own * self.statistic / max(seen, 1e-9)
        below, beyond = np.logaddexp.reduce(self.log_chance(statistics) - scores**2 / 2, axis=1) + np.log(widths)
        return max(float(np.exp(beyond - np.logaddexp(below, beyond))), p)

    def interval(self, estimate: float, error: float, df: float, place: int = 0) -> tuple[float, float, float]:
        """The median and the two ends, of the coefficient at `place` or else of a contrast among those that passed.

        Far from the cut they are plain.
        """
        df, sign = min(df, 1e9), np.copysign(1.0, estimate)
        z = float(normal_score(2 * stdtr(df, -abs(estimate) / error)))
        (values, chances), shifts = self._passing(z, sign, place), ndtri([0.5, 1 - LEVEL / 2, LEVEL / 2])
        if chances[np.abs(values - z) < REACH].min() < -1e-4:
            shifts = z - _means_at(shifts, z, values, chances)
        median, near, far = estimate + sign * error * np.sign(shifts) * stdtrit(df, ndtr(-np.abs(shifts)))
        return median, min(near, far), max(near, far)

    def p_value_at(self, place: int, estimate: float, p: float) -> float:
        """Of one coefficient, whose plain p-value is `p`."""
        if place not in self.leans or not p > SMALLEST_P or self.cut == OPEN:
            return self.p_value_of(p)
        values, chances = self._passing(z := float(normal_score(p)), np.copysign(1.0, estimate), place)
        tails = [np.logaddexp.reduce((chances - values**2 / 2)[side]) for side in (values < z, values > z)]
        return 2 * float(np.exp(min(tails) - np.logaddexp(*tails)))

    def _passing(self, z: float, sign: float, place: int) -> tuple[Array, Array]:
        """The values that a contrast's |z| might have had, and the log chance of passing with each, given the rest."""
        root, correlation = self.leans.get(place, (sign * z, 1.0))
        moves = STEP * (np.arange(-np.ceil((z + 2 * REACH) / STEP), np.ceil(2 * REACH / STEP)) + 0.5)
        return z + moves, self.log_chance(max(self.statistic - root**2, 0) + (sign * root + correlation * moves) ** 2)


def _means_at(scores: Array, z: float, values: Array, chances: Array) -> Array:
    """The means under which z, given that it passed, has these normal scores. They fall as the mean rises."""
    means, spacing = np.linspace(-REACH, z + REACH, MEANS, retstep=True)
    heights = np.outer(means[::STRIDE], values) + (chances - values**2 / 2)
    heights -= heights.max(1, keepdims=True)
    densities = np.exp(np.maximum(heights, -350, out=heights), out=heights)  # underflow is slow
    # A mean that is higher by d multiplies the density by exp(d * value).
    tilts, split = np.exp(np.outer(values - z, spacing * np.arange(STRIDE))), np.searchsorted(values, z)
    below, above = ((densities[:, side] @ tilts[side]).ravel()[:MEANS] for side in (slice(split), slice(split, None)))
    return np.asarray(np.interp(-scores, -ndtri((below / (below + above)).clip(1e-12, 1 - 1e-12)), means))


Hurdles = tuple[Hurdle, ...]


def hurdle_of(places: Sequence[int], hurdles: Hurdles) -> Hurdle | None:
    """Of those that bear on these columns, the one that they passed most easily: any one would have let them in."""
    wanted = set(places)
    bearing = [hurdle for hurdle in hurdles if not wanted.isdisjoint(hurdle.places) and hurdle.p_value >= 0]
    return max(bearing, key=lambda hurdle: hurdle.margin, default=None)


def joint_p_value(places: Sequence[int], plain: float, hurdles: Hurdles) -> float:
    hurdle = hurdle_of(places, hurdles)
    if hurdle is None:
        return plain
    return hurdle.p_value_of(plain, len(places), among=set(places) <= set(hurdle.places) and not hurdle.leans)


def intervals_of(estimates: Estimates, places: Sequence[int], hurdles: Hurdles) -> Array:
    """(places, 3) each coefficient's median and the two ends of its interval, given the selection."""
    pooled = estimates.pooled
    figures = np.column_stack([pooled.estimate, *plain_ends(pooled)])
    for place in places:
        if pooled.std_error[place] > 0 and (hurdle := hurdle_of([place], hurdles)):
            figures[place] = _interval(estimates, place, hurdle)
    return figures[list(places)]


@remembered
def _interval(estimates: Estimates, place: int, hurdle: Hurdle) -> tuple[float, float, float]:
    """Steps of the slider often have the same cut."""
    pooled = estimates.pooled
    return hurdle.interval(pooled.estimate[place], pooled.std_error[place], pooled.df[place], place)


def allowing_for(model: Model, estimates: Estimates, hurdles: Hurdles) -> Model:
    """With `ci_low`, `ci_high`, `p_value` and `shrunk_estimate` given the selection. The plain columns stay."""
    table, names = model.coefficients, ["shrunk_estimate", "ci_low", "ci_high", "p_value"]
    figures, first = table[names].to_numpy(copy=True), len(table) - len(estimates.columns)
    slopes, pooled = range(1, len(estimates.columns)), estimates.pooled
    figures[first + 1 :, :3] = intervals_of(estimates, slopes, hurdles)
    for place, row in zip(slopes, figures[first + 1 :], strict=True):
        if pooled.std_error[place] > 0 and (hurdle := hurdle_of([place], hurdles)):
            row[3] = hurdle.p_value_at(place, pooled.estimate[place], row[3])
    findings = [""] * (first + 1) + _findings(estimates, hurdles)
    table = table.assign(**dict(zip(names, figures.T, strict=True)), finding=findings)
    if (ratio := estimates.family.ratio) is not None:
        with np.errstate(over="ignore"):
            table[list(ratio.columns[1:])] = np.exp(figures[:, 1:3])
    tests = zip(tested(estimates.columns, estimates.batteries), model.joint_tests["plain_p_value"], strict=True)
    joint = [
        figures[first + places[0], -1] if len(places) == 1 else joint_p_value(places, p, hurdles)
        for (_, places), p in tests
    ]
    return replace(model, coefficients=table, joint_tests=model.joint_tests.assign(p_value=np.array(joint, float)))


def _findings(estimates: Estimates, hurdles: Hurdles) -> list[str]:
    """By slope: "firm", "tentative", or nothing if it was not up for selection. A firm term has firm variables."""
    terms, verdicts = [column.term for column in estimates.columns], [""] * len(estimates.columns)
    firm = {name for hurdle in hurdles if hurdle.firm for place in hurdle.places for name in terms[place].parents}
    for hurdle in hurdles:
        for place in hurdle.places:
            holds = terms[place].name in firm if terms[place].kind == "main" else hurdle.firm
            verdicts[place] = "firm" if holds else "tentative"
    return verdicts[1:]


def effects_allowing_for(effects: pd.DataFrame, estimates: Estimates, hurdles: Hurdles) -> pd.DataFrame:
    """A variable's effect is a contrast of its average slopes, or nearly so."""
    ends = effects[["ci_low", "ci_high"]].to_numpy(copy=True)
    for k, row in enumerate(effects.itertuples()):
        kinds = ("main", "mean") if row.scope == "between" else ("main",)
        places = [c for c in estimates.places_of(str(row.variable)) if estimates.columns[c].term.kind in kinds]
        if row.std_error > 0 and (hurdle := hurdle_of(places, hurdles)) and set(places) <= set(hurdle.places):
            ends[k] = hurdle.interval(row.effect, row.std_error, row.df)[1:]
    return effects.assign(ci_low=ends[:, 0], ci_high=ends[:, 1])
