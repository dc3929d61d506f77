"""The model along the slider, which moves the threshold or the FDR: its whole path, and the sets that come next."""

import math
import threading
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from miknock_core.analysis.result import Result
from miknock_core.base.arrays import Array
from miknock_core.base.parallel import Abandoned, Meter, metered
from miknock_core.models.model import Model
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
    coefficients: pd.DataFrame  # value, variable, level, estimate, ci_low, ci_high; only where it is in the model
    complete: bool  # false if slow refits were skipped, which leaves their steps empty

    def paths(self) -> dict[tuple[str, str], Array]:
        """(variable, level) -> (estimate, low, high) by step; NaN where it is not in the model or has no interval."""
        values, known = self.steps["value"].to_numpy(dtype=float), self.coefficients.dropna(subset="ci_low")
        paths: dict[tuple[str, str], Array] = defaultdict(lambda: np.full((3, len(values)), np.nan))
        for value, name, level, *numbers in known.itertuples(index=False):
            paths[name, level][:, np.searchsorted(values, value)] = numbers
        return paths


def slider_path(result: Result, decision: Decision, thorough: bool = False) -> SliderPath:
    """`thorough` takes finer steps, and refits slow models too."""
    axis, current = decision.slider
    grid = np.arange(1, 11) / 20 if axis == "fdr" else np.arange(2, 21, 1 if thorough else 2) / 20
    sets = {value: decision.at(**{axis: value}).names for value in sorted({*grid.tolist(), current})}
    complete = thorough or not result.refitter.slow
    models = {value: result.at(**{axis: value}).model for value in sets if complete or sets[value] == result.selected}
    figures = {value: _figures(model) for value, model in models.items()}
    blank = dict.fromkeys(_FIGURES, math.nan)
    steps = [{"value": v, "selected": len(s), **figures.get(v, blank), "variables": s} for v, s in sets.items()]
    paths = [(value, *row) for value, model in models.items() for row in _slopes(model)]
    coefficients = pd.DataFrame(paths, columns=["value", *_COEFFICIENT_COLUMNS])
    return SliderPath(axis, current, pd.DataFrame(steps), coefficients, len(models) == len(sets))


def _figures(model: Model) -> dict[str, float]:
    components = model.variance["component"].tolist()
    explained, full = (dict(zip(components, model.variance[name], strict=True)) for name in ("explained", "full"))
    between = model.random[0].component if model.random else ""
    shares = (explained.get(row, math.nan) for row in ("total", between, level_name(0)))
    return dict(zip(_FIGURES, (*shares, full.get("icc", math.nan)), strict=True))


def _slopes(model: Model) -> list[tuple[object, ...]]:
    return list(zip(*(model.labelled[column].tolist() for column in _COEFFICIENT_COLUMNS), strict=True))[1:]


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
