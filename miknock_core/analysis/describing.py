"""Table 1 of a paper: the variables in the model's rows, and how those rows came from the file."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from miknock_core.base.arrays import Array
from miknock_core.base.errors import InputError
from miknock_core.base.phrases import did_you_mean, listing
from miknock_core.design.dataset import Dataset
from miknock_core.design.variable import Variable
from miknock_core.prepare.sampling import lacking

if TYPE_CHECKING:
    from miknock_core.analysis.result import Result

MOST_GROUPS = 12
COLUMNS = [
    "variable",
    "level",
    "group",
    "missing",
    "n",
    "observed",
    "observed_sd",
    "imputed",
    "completed",
    "completed_sd",
]


class _Column:
    """One variable in the model's rows. Plausible values are draws, but none of them is a gap."""

    def __init__(self, variable: Variable, versions: Array, fills: Array | None = None) -> None:
        self.variable, self._versions, self._fills = variable, versions, fills
        self.gaps = np.isnan(versions[:, 0])

    def at(self, rows: Array) -> Array:
        """(draws, rows), with a single draw if all agree."""
        values, gaps = self._versions.compress(rows, axis=0).T, self.gaps[rows]
        if self._fills is not None and gaps.any():
            values = values[np.arange(len(self._fills)) % len(values)]
            values[:, gaps] = self._fills[:, rows[self.gaps]]
        return values

    def halved(self) -> "_Column":
        """A number as two levels, split at its median, or just below it if nothing lies above."""
        seen = self._versions[~self.gaps, 0]
        cut = min(np.quantile(seen, 0.5, method="lower"), seen[seen < seen.max()].max(initial=seen.min()))
        variable = replace(self.variable, kind="binary", levels=(f"up to {cut:.6g}", f"above {cut:.6g}"))
        halves = np.where(self.gaps[:, None], np.nan, self._versions > cut)
        return _Column(variable, halves, None if self._fills is None else self._fills > cut)


def groupings_on_offer(result: "Result") -> list[str]:
    """The names that `describe` can group by."""
    data = result.refitter.dataset
    return [v.name for v in (*data.outcome.columns, *data.variables) if v.categorical and len(v.levels) <= MOST_GROUPS]


def description(result: "Result", by: str | None = None) -> pd.DataFrame:
    """See `Result.describe`."""
    data = result.refitter.dataset
    if by is not None and by not in (offered := groupings_on_offer(result)):
        choice = f"Choose one of {listing(offered, 12)}." if offered else "This run has none."
        raise InputError(
            f"Table 1 cannot be grouped by '{by}': that takes a categorical variable of the run with at most "
            f"{MOST_GROUPS} levels.{did_you_mean(by, offered)} {choice} An auxiliary variable will do."
        )
    columns = list(_columns(data, result.refitter.fills))
    return _described(data, columns, next((column for column in columns if column.variable.name == by), None))


def by_exposure(result: "Result") -> pd.DataFrame:
    """As `description`, by the exposure's levels, or by its two halves."""
    data = result.refitter.dataset
    columns = list(_columns(data, result.refitter.fills))
    own = next(column for column in columns if column.variable.name == result.settings.effect_of)
    grouping = own if own.variable.categorical else own.halved()
    return _described(data, [grouping if column is own else column for column in columns], grouping)


def _described(data: Dataset, columns: list[_Column], grouping: _Column | None) -> pd.DataFrame:
    weights = np.ones(len(data.values)) if data.weights is None else data.weights
    weights = weights[data.modelled] / weights.mean()
    shown = [column for column in columns if column.variable.role != "auxiliary" or column is grouping]
    rows = [row for column in shown for row in _rows(column, weights, None)]
    if grouping is not None:
        rows += (row for column in shown for row in _rows(column, weights, grouping))
    return pd.DataFrame(rows, columns=COLUMNS)


def _columns(data: Dataset, fills: Array) -> Iterator[_Column]:
    rows, drawn = data.modelled, [fills[:, places] for _, places in data.modelled_cells]
    yield from (_Column(each, each.values[rows], drawn[-1]) for each in data.outcome.columns)
    for variable, values, own in zip(data.variables, data.values.T.compress(rows, axis=1), drawn, strict=False):
        yield _Column(variable, values[:, None], own)


def _rows(column: _Column, weights: Array, grouping: _Column | None) -> Iterator[tuple[Any, ...]]:
    """`observed` needs the row's group observed too; the other figures take each imputation's own groups."""
    variable, gaps = column.variable, column.gaps
    names = ("",) if grouping is None else grouping.variable.levels
    placed = np.ones(len(gaps), bool) if grouping is None else ~grouping.gaps
    draws = max(len(each.at(each.gaps)) for each in (column, grouping) if each is not None)
    sums, centre = [], float(column.at(np.arange(len(gaps)) == 0)[0, 0])
    for rows in (~gaps & placed, gaps, *([] if placed.all() else [~gaps & ~placed])):
        values, groups = column.at(rows), np.zeros((1, 1)) if grouping is None else grouping.at(rows)
        if len(values) > 1 and len(groups) > 1:  # each imputation has its own plausible value
            values, groups = (each[np.arange(draws) % len(each)] for each in (values, groups))
        sums.append(_sums(variable, values, centre, weights[rows], groups.astype(np.intp), len(names)))
    whole = np.sum([each[np.arange(draws) % len(each)] for each in sums], axis=0)
    observed, imputed, completed = (_moments(variable, each, centre) for each in (sums[0], sums[1], whole))
    unseen = gaps & placed
    missing = (
        [unseen.sum()] if grouping is None else np.bincount(grouping.at(unseen)[0].astype(np.intp), None, len(names))
    )
    for g, group in enumerate(names):
        for k, level in enumerate(variable.levels if variable.categorical else ("",)):
            n, mean, variance = observed[:, g, k]
            after = completed[1, g, k], np.sqrt(completed[2, g, k])
            yield (
                variable.name,
                level,
                group,
                int(missing[g]),
                round(n),
                mean,
                np.sqrt(variance),
                imputed[1, g, k],
                *after,
            )


def _sums(variable: Variable, values: Array, centre: float, weights: Array, groups: Array, count: int) -> Array:
    """(draws, sums, groups, levels): the rows, their weight w, and of a number's deviations d also w d and w d^2."""
    values, groups, weights = np.broadcast_arrays(values, groups, weights)
    width, draws = len(variable.levels) if variable.categorical else 1, len(values)
    cells = (np.arange(draws)[:, None] * count + groups) * width
    if variable.categorical:
        cells, parts = cells + values.astype(np.intp), [None, weights.ravel()]
    else:
        with np.errstate(over="ignore", invalid="ignore"):
            parts = [None, *((weights * (values - centre) ** power).ravel() for power in range(3))]
    sums = np.array([np.bincount(cells.ravel(), part, draws * count * width) for part in parts], float)
    return sums.reshape(len(parts), draws, count, width).swapaxes(0, 1)


def _moments(variable: Variable, sums: Array, centre: float) -> Array:
    """(3, groups, levels): rows, weighted mean or share, and the variance n / (n - 1) sum w (x - m)^2 / sum w.

    Each is the mean over the imputations that give the group a row.
    """
    rows, mass, *powers = sums.swapaxes(0, 1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if variable.categorical:
            each = np.array([rows, mass / mass.sum(-1, keepdims=True), np.full(rows.shape, np.nan)])
        else:
            shift = powers[0] / mass
            spread = np.maximum(powers[1] / mass - shift**2, 0) * rows / (rows - 1)
            each = np.array([rows, centre + shift, np.where(rows > 1, spread, np.nan)])
        return np.asarray(np.nansum(each, 1) / np.isfinite(each).sum(1))


def row_flow(result: "Result") -> pd.DataFrame:
    """See `Result.row_flow`."""
    data, steps = result.dataset, []
    for notice in data.notices:
        figures = notice.figures
        if notice.code == "reading.rows_filtered":
            steps.append(("Not loaded, by the reading filter", figures["total"] - figures["kept"]))
    total = max(data.source_row_count, len(data.values)) + sum(lost for _, lost in steps)
    for notice in data.notices:
        figures = notice.figures
        if notice.code == "shaping.kept":
            steps.append((f"Not among those where {figures['condition']}", figures["rows"] - figures["kept"]))
        elif notice.code == "preparing.rows_left_out":
            steps.append((f"With {lacking(figures['lack'], notice.columns)}", figures["rows"]))
    # A stored notice may have kept only its sentence.
    steps.append(("Left out for the reasons in the notes", total - sum(lost for _, lost in steps) - len(data.values)))
    steps.append(("Without an outcome", int((~data.modelled).sum())))
    if result.held_out is not None:
        steps.append(("Used for the selection only", int((data.modelled & ~result.held_out).sum())))
    flow = pd.DataFrame([("In the data", 0), *(step for step in steps if step[1])], columns=["step", "left_out"])
    return flow.assign(rows=total - flow["left_out"].cumsum())
