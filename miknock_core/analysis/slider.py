"""The model along the slider, which moves the threshold or the FDR: its whole path, and the sets that come next."""

import math
import threading
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from miknock_core.analysis.result import Result
from miknock_core.base.arrays import Array
from miknock_core.base.machine import one_blas_thread
from miknock_core.base.parallel import Abandoned, Meter, metered
from miknock_core.design.terms import Term
from miknock_core.models.after_selection import intervals_of
from miknock_core.models.model import Estimates, label_of
from miknock_core.models.tables import level_name
from miknock_core.selection.decision import Decision

EITHER_WAY = 2  # sets that are fitted ahead
STEPS = np.arange(1, 101) / 100
_FIGURES = ("explained", "explained_between", "explained_within", "icc")
_COEFFICIENT_COLUMNS = ["variable", "level", "estimate", "ci_low", "ci_high"]


@dataclass(frozen=True)
class SliderPath:
    """The selection and the model at each step of the slider."""

    axis: Literal["threshold", "fdr"]
    current: float
    steps: pd.DataFrame  # value, selected, explained, explained_between, explained_within, icc, variables
    # value, variable, level, estimate, ci_low, ci_high; only where it is in the model and has a standard error.
    # Only the sole coefficient of a variable or term of the current model has intervals, since no others are drawn.
    coefficients: pd.DataFrame
    complete: bool  # false if slow refits were skipped, which leaves their steps empty

    def paths(self) -> dict[tuple[str, str], Array]:
        """(variable, level) -> (estimate, low, high) by step; NaN where `coefficients` has none."""
        values = self.steps["value"].to_numpy(dtype=float)
        paths: dict[tuple[str, str], Array] = defaultdict(lambda: np.full((3, len(values)), np.nan))
        for value, name, level, *numbers in self.coefficients.itertuples(index=False):
            paths[name, level][:, np.searchsorted(values, value)] = numbers
        return paths


@one_blas_thread()
def slider_path(result: Result, decision: Decision, thorough: bool = False) -> SliderPath:
    """`thorough` takes finer steps, and refits slow models too."""
    axis, current = decision.slider
    grid = np.arange(1, 11) / 20 if axis == "fdr" else np.arange(2, 21, 1 if thorough else 2) / 20
    moved = {value: result.at(**{axis: value}) for value in sorted({*grid.tolist(), current})}
    sets = {value: each.selected for value, each in moved.items()}
    complete = thorough or not result.refitter.slow
    fitted = {names: result.in_model(names) for names in sets.values() if complete or names == result.selected}
    figures = {names: _figures(result.refitter.variance(own)) for names, own in fitted.items()}
    blank = dict.fromkeys(_FIGURES, math.nan)
    steps = [{"value": v, "selected": len(s), **figures.get(s, blank), "variables": s} for v, s in sets.items()]
    own = _slopes(result.estimates).values()
    counts = Counter(term for term, _ in own)
    drawn, paths = {(term, level) for term, level in own if counts[term] == 1}, []
    for value, step in moved.items():
        if sets[value] in fitted and (estimates := step.estimates):
            slopes, ends = _slopes(estimates), np.full((len(estimates.columns), 2), np.nan)
            if places := [place for place, slope in slopes.items() if slope in drawn]:
                ends[places] = intervals_of(estimates, places, step.hurdles)[:, 1:]
            numbers = np.column_stack([estimates.pooled.estimate, ends]).tolist()
            paths += [(value, term.name, level, *numbers[place]) for place, (term, level) in slopes.items()]
    coefficients = pd.DataFrame(paths, columns=["value", *_COEFFICIENT_COLUMNS])
    return SliderPath(axis, current, pd.DataFrame(steps), coefficients, fitted.keys() >= set(sets.values()))


def _figures(variance: pd.DataFrame) -> dict[str, float]:
    components = variance["component"].tolist()
    explained, full = (dict(zip(components, variance[name], strict=True)) for name in ("explained", "full"))
    shares = (explained.get(row, math.nan) for row in ("total", level_name(1), level_name(0)))
    return dict(zip(_FIGURES, (*shares, full.get("icc", math.nan)), strict=True))


def _slopes(estimates: Estimates | None) -> dict[int, tuple[Term, str]]:
    """By place, the term and the label of each one that has a standard error."""
    if estimates is None:
        return {}
    design, errors = estimates.design, estimates.pooled.std_error
    return {
        place: (column.term, label_of(column.level or "", column.outcome_level, design.outcome_levels))
        for place, column in enumerate(estimates.columns)
        if place >= design.predictors and errors[place] > 0  # each linear predictor has an intercept
    }


def neighbours(result: Result) -> list[tuple[str, ...]]:
    """The present set, then the nearest other sets on either side."""
    if (decision := result.decision) is None:
        return [result.selected]
    (axis, value), sides = decision.slider, []
    for steps in (STEPS[value > STEPS][::-1], STEPS[value < STEPS][: None if axis == "threshold" else -1]):
        sets = {result.selected: None}
        for step in steps.tolist():
            if len(sets) <= EITHER_WAY:
                sets[decision.at(**{axis: step}).names] = None
        sides.append(list(sets))
    return list(dict.fromkeys(side[k] for k in range(EITHER_WAY + 1) for side in sides if k < len(side)))


class FitsAhead:
    """Fits the sets that the slider reaches next, while the user reads.

    Its one thread works for the latest request, and gives way to a fit that is wanted now.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._wanted: Result | None = None
        self._in_hand: tuple[object, tuple[str, ...], Meter] | None = None
        self._thread: threading.Thread | None = None

    def follow(self, result: Result) -> None:
        with self._lock:
            self._wanted = result
            if self._in_hand and self._in_hand[:2] != _wish(result) and not result.is_fitted(result.selected):
                self._in_hand[2].abandoned = True
            if self._thread is None:
                self._thread = threading.Thread(target=self._work, daemon=True)
                self._thread.start()

    def share_done(self, result: Result) -> float:
        """Of the result's own model."""
        if result.is_fitted(result.selected):
            return 1.0
        in_hand = self._in_hand
        return in_hand[2].share if in_hand and in_hand[:2] == _wish(result) else 0.0

    @property
    def busy(self) -> bool:
        return self._thread is not None

    def _work(self) -> None:
        while result := self._next():
            with suppress(Abandoned, Exception):  # whoever needs the fit meets the error again, and shows it
                self._fit(result, result.selected)
                for names in neighbours(result):
                    self._fit(result, names)

    def _next(self) -> Result | None:
        with self._lock:
            result, self._wanted, self._in_hand = self._wanted, None, None
            if result is None:
                self._thread = None
            return result

    def _fit(self, result: Result, names: tuple[str, ...]) -> None:
        with self._lock:
            if self._wanted is not None:
                raise Abandoned
            self._in_hand = (result.refitter, names, meter := Meter())
        with metered(meter):
            result.refit(names)


def _wish(result: Result) -> tuple[object, tuple[str, ...]]:
    return result.refitter, result.selected
