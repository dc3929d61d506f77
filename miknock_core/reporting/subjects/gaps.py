"""Figures of the missing values and of their imputation."""

from collections.abc import Iterable

import numpy as np

from miknock_core.analysis.diagnostics.gaps import by_gaps, gap_map
from miknock_core.analysis.diagnostics.imputations import class_frequencies
from miknock_core.analysis.result import Result
from miknock_core.base.arrays import Array
from miknock_core.base.phrases import counted
from miknock_core.data.table import Table
from miknock_core.design.variable import Variable
from miknock_core.reporting.drawing.charts import Axis, Cells, Curve, Dots, Figure, Panel, headed
from miknock_core.reporting.text import percent

MOST_COLUMNS, BLOCKS, MOST_PANELS, MOST_LEVELS = 30, 60, 6, 10


def file_gaps_figure(table: Table) -> Figure | None:
    """Where a file's gaps are."""
    chosen = table.columns.values()
    titles = [Variable(column.name, "continuous", label=column.label).title for column in chosen]
    return _picture(titles, table.frame[[column.name for column in chosen]].isna().to_numpy(), with_share=True)


def gaps_figure(result: Result) -> Figure | None:
    """Where the gaps are in the variables of a run, in the rows with an outcome. The summary has their share."""
    data = result.dataset
    return _picture([variable.title for variable in data.variables], np.isnan(data.values[data.modelled]))


def _picture(titles: list[str], gaps: Array, with_share: bool = False) -> Figure | None:
    if not gaps.any():
        return None
    found = gap_map(gaps, BLOCKS)
    shown, shares = found.columns[:MOST_COLUMNS], found.blocks[:MOST_COLUMNS]
    which = f"{percent(found.overall)} of the cells are missing," if with_share else "Values are missing"
    caption = (
        f"{which} in {len(found.columns):,} of "
        f"{counted(len(titles), 'column')}; {percent(found.complete)} of the rows are complete. A vertical stripe is a "
        "group of rows that lacks several answers together."
    )
    if len(shown) < len(found.columns):
        caption += f" The {len(shown)} columns with the most gaps are shown."
    x = Axis(f"Block of about {counted(round(len(gaps) / shares.shape[1]), 'row')}, in the file's order", whole=True)
    y = Axis(labels=tuple(f"{titles[j]} ({percent(rate)})" for j, rate in zip(shown, found.rates, strict=False)))
    cells = Cells(shares, "Missing", most=float(np.ceil(shares.max() * 10) / 10))
    return Figure("Missing values", caption, (Panel(x, y, (cells,)),))


def _imputed(result: Result, names: Iterable[str] | None) -> tuple[list[int], str]:
    """The positions of the variables to show, by default those with the most gaps, and a sentence that says so."""
    ranked = by_gaps(np.isnan(result.dataset.values)).tolist()
    if names is not None:
        positions = {result.dataset.variables[j].name: j for j in ranked}
        return [positions[name] for name in names if name in positions], ""
    which = f" The {MOST_PANELS} variables with the most gaps are shown." if len(ranked) > MOST_PANELS else ""
    return ranked[:MOST_PANELS], which


def traces(result: Result, names: Iterable[str] | None = None) -> Figure | None:
    positions, which = _imputed(result, names)
    positions = [j for j in positions if np.isfinite(result.traces[:, :, j]).any()]
    if not positions:
        return None
    sweeps, panels = np.arange(1, result.traces.shape[1] + 1), []
    for j in positions:
        variable = result.dataset.variables[j]
        chains = tuple(Curve(sweeps, chain, style=k, thin=True) for k, chain in enumerate(result.traces[:, :, j]))
        y = Axis("Mean code" if variable.categorical else "Mean")
        panels.append(Panel(Axis("Sweep", whole=True), y, chains, variable.title))
    caption = (
        "The mean of the imputed cells after each sweep, one line a chain. Lines that cross freely and show no trend "
        f"have converged; lines that drift or stay apart call for more sweeps.{which}"
    )
    return Figure("Imputation chains", caption, tuple(panels), columns=2)


def _intervals(cuts: Array) -> list[str]:
    """The names of the classes that these cuts make, with enough digits to tell the cuts apart."""
    digits = next((d for d in range(3, 17) if len({f"{cut:.{d}g}" for cut in cuts}) == len(cuts)), 17)
    texts = [f"{float(f'{cut:.{digits}g}'):,.15g}".replace("-", "−") for cut in cuts]
    between = [f"over {low} to {high}" for low, high in zip(texts, texts[1:], strict=False)]
    return [f"up to {texts[0]}", *between, f"over {texts[-1]}"]


def imputed_distributions(result: Result, names: Iterable[str] | None = None) -> Figure | None:
    positions, which = _imputed(result, names)
    if not positions:
        return None
    data = result.dataset
    groups, shares, notes = [], [], []
    for j in positions:
        variable, found = data.variables[j], class_frequencies(result, j)
        classes = variable.levels if variable.categorical else _intervals(found.cuts)
        table = found.classes.to_numpy()
        frequent = np.sort(np.argsort(-table[:, 0], kind="stable")[:MOST_LEVELS]).tolist()
        groups.append((f"{variable.title} ({found.cells:,} missing)", [classes[k] for k in frequent]))
        for k, numbers in zip(frequent, table[frequent], strict=True):
            shares.append(numbers)
            notes.append((variable.title, f"{classes[k]}: {numbers[0]:.1%} observed, {numbers[1]:.1%} imputed"))
    (y, rows), (seen, mean, low, high) = headed(groups), np.transpose(shares)
    marks = (
        Dots(mean, rows + 0.2, low, high, "Imputed", 1, notes=tuple(notes)),
        Dots(seen, rows - 0.2, name="Observed", notes=tuple(notes)),
    )
    caption = (
        "The share of observed and of imputed values in each level, or each fifth of a continuous variable; bars span "
        "the imputations. The two may rightly differ, since rows with gaps can differ from the others: ask whether "
        f"the direction makes sense.{which}"
    )
    if any(len(data.variables[j].levels) > MOST_LEVELS for j in positions):
        caption += f" Of a variable with many levels, the {MOST_LEVELS} most frequent are shown."
    panel = Panel(Axis("Share of values", percent=True, zero=True), y, marks)
    return Figure("Observed and imputed values", caption, (panel,))
