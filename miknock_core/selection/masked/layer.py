"""One layer of tests: each of its groups of variables gets one block of knockoffs, and one W."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.special import ndtri

from miknock_core.base.arrays import Array, gram_of
from miknock_core.design.variable import Variable
from miknock_core.selection.comparison import Tuning, compare_grams, regressed_out
from miknock_core.selection.knockoffs.masking import Gaps
from miknock_core.selection.masked.columns import Filled, Part
from miknock_core.selection.masked.draws import Draws
from miknock_core.selection.masked.pairs import MaskedPairs
from miknock_core.selection.masked.whitened import FEWEST_FREE_UNITS, Whitened
from miknock_core.selection.problem import Statistics

BESIDE_THE_TREND = 0.6  # the weight of an ordinal variable's other contrasts
# The lasso takes in what lies this many standard errors from zero, or as many more as let so many nulls in.
LEAST_ENTRY, NULLS_RANKED = 0.8, 30


class LayerColumns:
    """All that a layer takes from the filled columns, which can then be freed. Several imputations may share it."""

    def __init__(self, groups: Sequence[Sequence[int]], filled: Filled, white: Whitened) -> None:
        """`groups` hold positions among the variables. All parts that are in none of them are held fixed."""
        self.widths, grouped = np.diff(filled.starts), {j for group in groups for j in group}
        fixed = [k for k in range(len(self.widths)) if k not in grouped]
        self.enough_rows = len(white.response) - 1 - self.widths[fixed].sum() >= FEWEST_FREE_UNITS
        self.members = [[j for j in group if self.enough_rows and white.testable[j]] for group in groups]
        parts = [*(j for group in self.members for j in group), *fixed]
        order = np.array([c for k in parts for c in range(filled.starts[k], filled.starts[k + 1])], np.intp)
        self.gaps, self.scale = Gaps(filled.missing[order]), white.whitener.root_precisions * np.sqrt(white.weights)
        # Imputed cells must not reach other rows through a cluster's mean. So they take the fill's place only later.
        self.columns = white(filled.filled[order])
        spans = {k: slice(end - self.widths[k], end) for k, end in zip(parts, self.widths[parts].cumsum(), strict=True)}
        self._part_terms_from_parents(filled.parts, spans, white)
        self._imputed = []
        for k, span in spans.items():
            rows = np.flatnonzero(self.gaps.missing[span][:1])
            if len(rows) and (recoding := filled.parts[k].recoding):
                scale = self.scale[rows].astype(np.float32)
                rest = self.columns[span, rows] - filled.filled[filled.span(k), rows] * scale
                self._imputed.append((span, rows, recoding, scale, rest))

    def completed(self, values: Array) -> Array:
        """The whitened columns, with one imputation's (rows, variables) `values` in their gaps."""
        columns = self.columns.copy()
        for span, rows, recoding, scale, rest in self._imputed:
            columns[span, rows] = rest + recoding(values, rows) * scale
        return columns

    def _part_terms_from_parents(self, parts: Sequence[Part], spans: dict[int, slice], white: Whitened) -> None:
        """Make them uncorrelated as whitened. A term held for a chance effect would else lend its parents one."""
        mains = {parts[k].term.parents[0]: span for k, span in spans.items() if parts[k].term.kind == "main"}
        intercept = white(np.ones((1, len(self.scale)), np.float32))
        for k, span in spans.items():
            if parts[k].term.kind != "main":
                parents = [self.columns[mains[name]] for name in parts[k].term.parents if name in mains]
                base = np.concatenate([intercept, *parents])
                seen = base * ~parts[k].missing
                slopes = self.columns[span] @ seen.T @ np.linalg.pinv(gram_of(seen), 1e-6, hermitian=True)
                self.columns[span] -= slopes.astype(np.float32) @ base


class Layer:
    def __init__(
        self, source: LayerColumns, values: Array, variables: Sequence[Variable], white: Whitened, seed: int
    ) -> None:
        members, widths, columns, scale = source.members, source.widths, source.completed(values), source.scale
        self.count, self.places = len(members), np.flatnonzero([len(group) for group in members])
        self.tested, self.enough_rows = [j for group in members for j in group], source.enough_rows
        self.starts = np.cumsum([0, *(widths[group].sum() for group in members if group)])
        self.pairs = None
        if not self.starts[-1]:
            return
        outcome, intercept = white(np.array([white.response, np.ones(len(scale))], np.float32))
        noise_scale = (scale / np.sqrt((scale**2).mean())).astype(np.float32)
        self.pairs = MaskedPairs(columns, source.gaps, self.starts, outcome[None], intercept, noise_scale, white.units)
        self.draws = Draws(self.pairs, seed)
        self.scale = np.sqrt(max(self.pairs.sampler.free_rows, 1) / (white.weights**2).mean())

        emphasis, self.turns = np.ones(self.starts[-1]), []
        for group, first, last in zip(filter(None, members), self.starts, self.starts[1:], strict=False):
            beside = np.array([variables[j].kind == "ordinal" and c > 0 for j in group for c in range(widths[j])], bool)
            emphasis[first:last][beside] = BESIDE_THE_TREND
            if len(group) > 1 and last > first:
                turn, emphasis[first:last] = _principal_directions(columns[first:last], beside)
                self.turns += [(first, turn), (self.starts[-1] + first, turn)]
        entry = max(LEAST_ENTRY, -ndtri(min(NULLS_RANKED / (4 * len(self.places)), 0.5)))
        self.tuning = Tuning(emphasis, self.starts, entry, self.scale**2)

    def sizes(self, rng: np.random.Generator, draw: int) -> tuple[Array, Array, bool]:
        """(2, groups) the originals' effects and the knockoffs', in standard errors; the similarities; convergence."""
        sizes, similarity = np.zeros((2, self.count)), np.full(self.count, np.nan)
        if self.pairs is None:
            return sizes, similarity, True
        grams = regressed_out(self.draws.gram(draw)[None], 2 * self.starts[-1] + 1)
        for first, turn in self.turns:  # after masking, since the items' gaps differ
            own = slice(first, first + len(turn))
            grams[0, own] = turn @ grams[0, own]
            grams[0, :, own] = grams[0, :, own] @ turn.T
        fit = compare_grams(grams, self.starts, rng, self.tuning)
        sizes[:, self.places], similarity[self.places] = fit.norms() * self.scale, fit.similarity
        return sizes, similarity, fit.converged


def compared(layers: Sequence[Layer], rng: np.random.Generator, draw: int) -> Statistics:
    """One layer for each linear predictor. W sets a group's effects in all of them against its knockoffs'."""
    sizes, similarity, converged = zip(*(layer.sizes(rng, draw) for layer in layers), strict=True)
    original, knockoff = reduce(np.hypot, sizes)
    return Statistics(original - knockoff, reduce(np.add, similarity) / len(layers), all(converged))


def _principal_directions(columns: Array, beside: Array) -> tuple[Array, Array]:
    """A battery's columns as the principal components of its items' scores, then the rest; and each one's emphasis.

    An effect of any one item has a variance along a component that is proportional to the component's own.
    """
    scores = columns[~beside]
    variances, directions = np.linalg.eigh(scores @ scores.T / scores.shape[1])
    turn = np.eye(len(columns), dtype=np.float32)[np.argsort(beside, kind="stable")]
    turn[: len(scores), ~beside] = directions.T[::-1]
    leading = max(variances[-1], 1e-9)
    emphasis = np.sqrt(np.maximum(variances[::-1] / leading, 0.01))
    return turn, np.r_[emphasis, np.full(beside.sum(), BESIDE_THE_TREND / max(leading, 1))]
