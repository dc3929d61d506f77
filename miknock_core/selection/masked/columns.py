"""The columns of the variables and the terms: as imputed, and with their gaps filled without the outcome."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from miknock_core.base.arrays import Array, gram_of
from miknock_core.base.solvers.clusters import take_out_predicted_means
from miknock_core.design.coding import KNOT_SHARES, Averaging, Block, TermCoding, block_for
from miknock_core.design.grouping import Grouping, common_level
from miknock_core.design.terms import MEANS, Term
from miknock_core.selection.knockoffs.expectation import expected_values
from miknock_core.selection.knockoffs.masking import Filler, Gaps
from miknock_core.selection.problem import Problem

Recoding: TypeAlias = Callable[[Array, Array], Array]  # to columns, from any imputation's values and some of its rows

ROWS_A_KNOT, MOST_KNOTS = 200, 20


@dataclass(frozen=True)
class Part:
    """A variable or a term, as standardised (columns, rows). An ordinal variable's first column is its trend."""

    term: Term
    columns: Array
    missing: Array  # (rows,)
    level: int
    crossed: bool  # these two as a Variable has them
    recoding: Recoding | None = None  # a mean has no gaps, and so needs none


@dataclass(frozen=True)
class Filled:
    """Parts side by side. Those above the rows are filled for good, and count as observed."""

    parts: tuple[Part, ...]
    starts: Array
    completed: Array
    filled: Array
    missing: Array
    surprises: Array | None  # of the columns of level 0: Sigma^-1 x on each row's observed cells, and zero in its gaps
    converged: bool

    def span(self, k: int) -> slice:
        return slice(self.starts[k], self.starts[k + 1])


def main_parts(problem: Problem) -> dict[str, Part]:
    """No reference level changes them."""
    parts = {}
    by_variable, gaps = np.ascontiguousarray(problem.values.T), np.ascontiguousarray(problem.missing.T)
    for j, (variable, values, missing) in enumerate(zip(problem.variables, by_variable, gaps, strict=True)):
        values = values.astype(np.intp) if variable.categorical else values
        blocks = [block_for(values, variable.categorical)]
        if variable.kind == "ordinal" and blocks[0].width > 1:
            blocks.append(block_for(values, categorical=False))
        if level := problem.level_of(j):  # one observed cell tells its whole unit's value
            units = problem.groupings[level - 1]
            missing = units.spread(np.bincount(units.codes, ~missing) == 0)
        columns, recoding = _main_columns(blocks, values), partial(_recoded_main, blocks, j)
        parts[variable.name] = Part(Term.main(variable.name), columns, missing, level, variable.crossed, recoding)
    return parts


def _main_columns(blocks: Sequence[Block], values: Array) -> Array:
    columns = blocks[0].columns(values)
    for trend in blocks[1:]:
        columns[:1] = trend.columns(values)
    return columns


def _recoded_main(blocks: Sequence[Block], position: int, values: Array, rows: Array) -> Array:
    return _main_columns(blocks, values[:, position][rows])


def _recoded_term(coding: TermCoding, parents: Sequence[Recoding], values: Array, rows: Array) -> Array:
    return coding.columns([parent(values, rows) for parent in parents], Averaging())


def term_part(term: Term, parents: Sequence[Part], flexible: bool = False) -> Part:
    """A curve or a product. A `flexible` curve has as many knots as its rows allow: a remainder would favour nulls."""
    missing, inputs = np.any([parent.missing for parent in parents], axis=0), [parent.columns for parent in parents]
    (level, crossed), shares, alone = common_level(parents), list(KNOT_SHARES), Averaging()
    if flexible and not level and (count := min((~missing).sum() // ROWS_A_KNOT, MOST_KNOTS)) > len(shares):
        shares = [0.005, *np.arange(1, count - 1) / (count - 1), 0.995]
    if missing.all() or not all(map(len, inputs)):
        return Part(term, inputs[0][:0], missing, level, crossed)
    coding = TermCoding.of(term, level, alone, inputs[0][0].compress(~missing), shares)
    coding, columns = coding.conditioned(inputs, alone, ~missing)
    recoding = partial(_recoded_term, coding, [parent.recoding for parent in parents if parent.recoding])
    return Part(term, columns, missing, level, crossed, recoding)


def mean_coding(term: Term, parent: Part, problem: Problem) -> TermCoding:
    return TermCoding.of(term, parent.level, problem.averaging, np.empty(0))


def mean_part(term: Term, parent: Part, columns: Array, problem: Problem) -> Part:
    """From the parent's filled `columns`, since imputed cells would bring the outcome back in."""
    rows = np.ones(columns.shape[1], bool)
    coding, means = mean_coding(term, parent, problem).conditioned([columns], problem.averaging, rows)
    crossed = bool(problem.groupings[coding.over].crossed)
    return Part(term, means, ~rows, coding.over + 1, crossed)


def filled_parts(problem: Problem, mains: dict[str, Part], terms: Sequence[Term], surprises: bool = False) -> Filled:
    """The variables in their order, then the curves and products, then the means. `surprises` are made on request."""
    plain = (term for term in terms if term.kind not in MEANS)
    parts = [*mains.values(), *(term_part(t, [mains[name] for name in t.parents], flexible=True) for t in plain)]
    rows, widths = problem.rows, [len(part.columns) for part in parts]
    completed = np.concatenate([np.empty((0, rows), np.float32), *(part.columns for part in parts)])
    missing = np.array([part.missing for part in parts], bool).reshape(-1, rows).repeat(widths, axis=0)
    levels, starts = np.repeat([part.level for part in parts], widths), np.cumsum([0, *widths])
    names, parts = list(mains), _as_views(parts, completed)
    filled, asked = _filled_in_rows(completed, missing, levels == 0, problem.groupings, surprises)
    result = Filled(tuple(parts), starts, completed, filled, missing, asked, True)
    means = [(term, names.index(term.parents[0])) for term in terms if term.kind in MEANS]
    # The rows' means help to fill the gaps above the rows, and only then can those variables have means.
    result = _filled_above_rows(_with_means(result, [(t, k) for t, k in means if not parts[k].level], problem), problem)
    return _with_means(result, [(term, k) for term, k in means if parts[k].level], problem)


def _with_means(filled: Filled, means: list[tuple[Term, int]], problem: Problem) -> Filled:
    if not means:
        return filled
    parts = [mean_part(term, filled.parts[k], filled.filled[filled.span(k)], problem) for term, k in means]
    added, every = np.concatenate([part.columns for part in parts]), [*filled.parts, *parts]
    completed, whole = (np.concatenate([columns, added]) for columns in (filled.completed, filled.filled))
    missing = np.pad(filled.missing, ((0, len(added)), (0, 0)))
    starts = np.cumsum([0, *(len(part.columns) for part in every)])
    views = tuple(_as_views(every, completed))
    return replace(filled, parts=views, starts=starts, completed=completed, filled=whole, missing=missing)


def _filled_above_rows(filled: Filled, problem: Problem) -> Filled:
    """With few clusters an imputation model overfits so much that its values would carry the outcome into the
    knockoffs of the observed cells. So these gaps are filled before the draw, and not masked after it. In place.
    """
    for crossed, units in zip((False, True), problem.groupings, strict=False):
        own = [part.level > 0 and part.crossed == crossed for part in filled.parts]
        if filled.missing[above := np.repeat(own, np.diff(filled.starts)).astype(bool)].any():
            cells = np.ix_(above, units.first_rows)
            expected, converged = expected_values(filled.completed[cells], filled.missing[cells])
            filled.completed[above] = filled.filled[above] = units.spread(expected)
            filled.missing[above] = False
            filled = replace(filled, converged=filled.converged and converged)
    return filled


def _as_views(parts: Sequence[Part], stacked: Array) -> list[Part]:
    ends = np.cumsum([len(part.columns) for part in parts])
    return [
        replace(part, columns=stacked[end - len(part.columns) : end]) for part, end in zip(parts, ends, strict=True)
    ]


def _filled_in_rows(
    completed: Array, missing: Array, own: Array, groupings: Sequence[Grouping], surprises: bool
) -> tuple[Array, Array | None]:
    """With the gaps of the `own` columns filled; and their surprises, if those are wanted and there are gaps."""
    if not (missing.any(1) & own).any():
        return completed.copy(), None
    if own.all():
        return _expected_in_rows(completed, missing, groupings, surprises)
    columns, asked = _expected_in_rows(completed[own], missing[own], groupings, surprises)
    filled = completed.copy()
    filled[own] = columns
    return filled, asked


def _expected_in_rows(
    columns: Array, missing: Array, groupings: Sequence[Grouping], surprises: bool
) -> tuple[Array, Array | None]:
    """Each gap gets its units' predicted means, and the Gaussian expectation of its deviation from them."""
    deviations = columns - columns.mean(1, keepdims=True)
    for grouping in reversed(groupings):
        take_out_predicted_means(deviations, missing, grouping.codes, grouping.count)
    filler = Filler(gram_of(deviations) / columns.shape[1], Gaps(missing))
    expected = filler.filled(deviations)
    filled = np.subtract(expected, deviations, out=deviations)  # exactly zero in the observed cells
    filled += columns
    return filled, filler.precision @ expected * ~missing if surprises else None
