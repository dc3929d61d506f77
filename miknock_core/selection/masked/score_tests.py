"""Score tests of terms that are not in the outcome's model yet."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import betaincc, chdtrc

from miknock_core.base.arrays import BLOCK_CELLS, Array, gram_of
from miknock_core.design.terms import Term
from miknock_core.selection.masked.columns import MEANS, Filled, Part, filled_parts, mean_part, term_part
from miknock_core.selection.masked.products import pairs_in
from miknock_core.selection.masked.whitened import Whitened, whitened
from miknock_core.selection.problem import ENOUGH_UNITS, Problem

LEAST_NEW = 1e-3  # the share of a term's variance that the model must leave, for the term to be another one
LEAST_SEEN = 0.1  # a smaller chance of being observed counts as this
BATCH_CELLS = BLOCK_CELLS // 16  # terms times rows


class ScoreTests:
    """The model with all variables and `terms`, on columns whose gaps are filled without the outcome.

    With several linear predictors, a p-value is the smallest of theirs, times their number.
    """

    def __init__(self, problem: Problem, mains: dict[str, Part], terms: Sequence[Term]) -> None:
        self.problem, self.mains, self.filled = problem, mains, filled_parts(problem, mains, terms, surprises=True)
        self.inside, whites = {term.identity for term in terms}, whitened(problem, self.filled)
        usable = [white for white in whites if not white.separated] or whites
        self.white, self._each = usable[0], [_Regression(problem, mains, self.filled, white) for white in usable]
        # Ordinal variables are tried by their trend alone.
        ordinal = {v.name for v in problem.variables if v.kind == "ordinal"}
        self.scores = {name: replace(p, columns=p.columns[:1]) if name in ordinal else p for name, p in mains.items()}

    def log_ps(self, terms: Sequence[Term]) -> list[float]:
        """Each by itself. They go in batches, since a pass over the design costs little more for many than for one."""
        found, step = list[float](), max(BATCH_CELLS // self.problem.rows, 1)
        for first in range(0, len(terms), step):
            parts = [self.part(term) for term in terms[first : first + step]]
            found += map(_smallest, zip(*(each.log_ps(parts) for each in self._each), strict=True))
        return found

    def uneven_log_p(self, name: str) -> float:
        return _smallest([each.uneven_log_p(name) for each in self._each])

    def strongest(self) -> list[str]:
        """The variables, by the size of their first column's t."""
        sizes = np.max([each.sizes() for each in self._each], axis=0)
        return [list(self.mains)[k] for k in np.argsort(-sizes, kind="stable")]

    def pulls(self) -> list[Array]:
        """A column's score for each linear predictor is its product with these."""
        return [each.white.whitener.transposed(each.residual * np.sqrt(each.white.weights)) for each in self._each]

    def part(self, term: Term) -> Part:
        """A product of three is tested together with those of its pairs that the model lacks."""
        parents = [self.scores[name] for name in term.parents]
        if term.kind not in MEANS:
            part = term_part(term, parents)
            pairs = [self.part(pair).columns for pair in pairs_in(term) if pair.identity not in self.inside]
            return replace(part, columns=np.concatenate([part.columns, *pairs]))
        columns = self.filled.filled[self.filled.span(list(self.mains).index(term.parents[0]))]
        return mean_part(term, parents[0], columns[: len(parents[0].columns)], self.problem)


def _smallest(log_ps: Sequence[float]) -> float:
    return min(min(log_ps) + float(np.log(len(log_ps))), 0.0)


class _Regression:
    """Of one working response."""

    def __init__(self, problem: Problem, mains: dict[str, Part], filled: Filled, white: Whitened) -> None:
        self.problem, self.mains, self.filled, self.white, self.rows = problem, mains, filled, white, problem.rows
        used = np.repeat(self.white.testable, np.diff(self.filled.starts))
        plain = np.concatenate([np.ones((1, self.rows), np.float32), filled.filled])
        self.design = self.white(plain)
        self.design[1:][~used] = 0
        gram = gram_of(self.design)
        self.inverse = np.linalg.inv(gram + np.diag(1e-5 * gram.diagonal() + 1e-6))
        response = self.white(self.white.response[None])[0]
        slopes = self.inverse @ (self.design @ response.astype(np.float32))
        self.slopes, self.residual = slopes[1:], response - slopes.astype(np.float32) @ self.design
        self.free_rows = self.rows - 1 - int(used.sum())
        self.variance = float((self.residual**2 / self.white.weights).sum()) / max(self.free_rows, 1) + 1e-12
        self._corrections = self._gap_corrections(plain)
        self._correction = sum(self._corrections.values())

    def log_ps(self, parts: Sequence[Part]) -> list[float]:
        whole = self.white(np.concatenate([part.columns * ~part.missing for part in parts]))
        left = whole - (whole @ self.design.T @ self.inverse).astype(np.float32) @ self.design
        ends = np.cumsum([len(part.columns) for part in parts])[:-1]
        return list(map(self._log_p, parts, np.split(whole, ends), np.split(left, ends)))

    def _log_p(self, part: Part, whole: Array, columns: Array) -> float:
        """The largest of three p-values: by the model, robust to it, and robust to the filling of the gaps too.

        The first errs for a skewed score's large values, and the second for its small ones. The `columns` are what the
        model leaves of the `whole` whitened ones.
        """
        left, directions = np.linalg.eigh(gram_of(columns))
        new, parents = directions[:, left > LEAST_NEW * np.vdot(whole, whole) / max(len(whole), 1)].T, part.term.parents
        if not len(new) or self.free_rows < ENOUGH_UNITS + len(new):
            return 0.0
        units = self.problem.units(max(part.level, *(self.mains[name].level for name in parents)))
        columns = columns.astype(float)
        plain, covariance = new @ units.sums(columns * self.residual), (columns * self.white.weights) @ columns.T
        modelled = _quadratic(plain.sum(1), new @ covariance @ new.T * self.variance)
        # The term is blank wherever a parent is, so their gaps do not touch it.
        correction = self._correction - sum(self._corrections.get(name, 0.0) for name in parents)
        robust = map(_robust_log_p, (plain, plain - new @ units.sums(whole * correction)))
        return max(_log_tail(chdtrc(len(new), modelled), modelled), *robust)

    def uneven_log_p(self, name: str) -> float:
        """Wald's test that an ordinal variable acts through its trend alone."""
        span = self.filled.span(list(self.mains).index(name))
        rest = slice(span.start + 2, span.stop + 1)
        influence = self.inverse[rest].astype(np.float32) @ self.design
        covariance = (influence * self.white.weights) @ influence.T * self.variance
        statistic = _quadratic(self.slopes[span][1:], covariance)
        return _log_tail(chdtrc(len(influence), statistic), statistic)

    def sizes(self) -> Array:
        firsts = self.filled.starts[: len(self.mains)].clip(max=len(self.slopes) - 1)
        return np.asarray(np.abs(self.slopes[firsts]) / np.sqrt(self.inverse.diagonal()[1 + firsts]))

    def _gap_corrections(self, plain: Array) -> dict[str, Array]:
        """For each variable with gaps, an estimate of what its linear fill leaves in the whitened residual.

        Where a real predictor is missing, the residual holds b e, e being the error of its fill. Any term that
        predicts e would pass for a real one. The observed cells show e too, so the odds of being missing times b e in
        those cells has the same product with any term (augmented inverse probability weighting; Robins, Rotnitzky
        and Zhao, 1994). With g = Sigma^-1 x, that e is cov(g)^-1 g, over the variable and the terms made from it.
        """
        filled = self.filled
        gappy = [
            name for name, part in self.mains.items() if not part.level and part.missing.any() and len(part.columns)
        ]
        if not gappy or filled.surprises is None:
            return {}
        seen = np.array([~self.mains[name].missing for name in gappy], np.float32)
        # A linear probability model, shrunk so that chance does not pass for a mechanism.
        slopes = np.linalg.solve(
            gram_of(plain) + np.diag([1e-6] + [10.0 * len(plain)] * len(filled.filled)), plain @ seen.T
        )
        chances = np.clip(slopes.T.astype(np.float32) @ plain, LEAST_SEEN, 1)
        of_rows = np.repeat([not part.level for part in filled.parts], np.diff(filled.starts))
        effects, places, first = self.slopes[of_rows], defaultdict[str, list[int]](list), 0
        for part in (part for part in filled.parts if not part.level):
            for name in part.term.parents:
                places[name] += range(first, first + len(part.columns))
            first += len(part.columns)
        corrections = seen * (1 - chances) / chances
        for name, observed, correction in zip(gappy, seen, corrections, strict=True):
            surprises = filled.surprises[places[name]]
            covariance = gram_of(surprises) / max(observed.sum(), 1)
            correction *= np.dot(np.linalg.lstsq(covariance, effects[places[name]], rcond=1e-4)[0], surprises)
        return dict(zip(gappy, self.white(corrections), strict=True))


def _quadratic(vector: Array, covariance: Array) -> float:
    return float(vector @ np.linalg.lstsq(covariance, vector, rcond=1e-8)[0])


def _robust_log_p(sums: Array) -> float:
    """With s_j the scores of J units, Q = (sum s_j)' (sum s_j s_j')^-1 (sum s_j) / J has a beta law (Hotelling's)."""
    size, count = sums.shape
    if count <= size:
        return 0.0
    statistic = _quadratic(sums.sum(1), sums @ sums.T)
    return _log_tail(betaincc(size / 2, (count - size) / 2, min(statistic / count, 1)), statistic)


def _log_tail(p: float, statistic: float) -> float:
    """Past the smallest float, the statistic still ranks the terms."""
    return float(np.log(p)) if p > 1e-300 else -691 - statistic / 2
