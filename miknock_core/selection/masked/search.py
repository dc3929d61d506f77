"""Look for curves, interactions and effects of cluster means, before anything is imputed for good.

Second-order knockoffs are safe while the lasso's residual is noise. A term that the model lacks stays in that residual,
and every null variable that follows the term then beats its knockoff.
"""

from collections import Counter
from collections.abc import Sequence
from math import exp, log

import numpy as np
from scipy.special import ndtri_exp

from miknock_core.base.arrays import Array
from miknock_core.design.grouping import common_level
from miknock_core.design.terms import Find, Shape, Term
from miknock_core.design.variable import Variable
from miknock_core.selection.masked.columns import MEANS, Part, main_parts, mean_coding
from miknock_core.selection.masked.products import ROWS_A_COLUMN, Products, pairs_in, promising_triples
from miknock_core.selection.masked.score_tests import ScoreTests
from miknock_core.selection.problem import Problem

FALSE_TERMS = 0.1  # expected over all terms tried, shared equally by the kinds: there are far fewer curves than pairs
MOST_TERMS = 20
EVENTS_A_COLUMN = 10  # the usual rule for a logit (Peduzzi and others, 1996)
SHORTLIST = 12  # pairs that get a proper test in each round
# A term that falls short of the search's level can still favour nulls. Holding a false one fixed costs little.
SUSPECT, SUSPECT_PAIRS = 0.02, 1.0  # the p-value of a curve or a mean; the pairs expected by chance
FEW_CURVES = 4  # so few are all held, whatever their p-values
IN_TRIPLES, TRIPLE_SHORTLIST = 14, 2  # variables; and the triples that get a test while no pair is in the model
WIDEST_TRIPLE = 8  # columns
LEAK = 0.8  # a mean is also held if this much of its z could pass to candidates that are measured above the rows
HIDDEN = 2.0  # the z that a mean may have, though those candidates hide it
FANNING = 0.7  # the standard deviation of the rows' log variance; below it, the quicker imputation will do
UNEVEN, NOTABLE_GAPS = 0.01, 0.02


def find_shape(problem: Problem, search: bool, clustered: bool) -> Shape:
    """`problem.terms` are the declared ones. Without `search`, only the ordinal variables with gaps are looked at.

    Unless the model is `clustered`, the means are those of sampling units, and are held fixed but not reported.
    """
    if not search:
        tests = ScoreTests(problem, main_parts(problem), problem.terms)
        return Shape(uneven=_uneven(tests), fanning=_fans(tests))
    state = _Search(problem)
    if state.tests.white.separated:  # only the ridge then keeps the fit finite, and any bend would improve it
        return Shape()
    cut_short = state.add_terms()
    confirmed, hidden = state.confirmed(), set(MEANS) - ({"mean"} if clustered else set())
    finds = state.carried([find for find in confirmed if find.term.kind not in hidden])
    held = [term for term in (*state.added, *state.suspects()) if term not in {find.term for find in finds}]
    return Shape(finds, tuple(held), _uneven(state.tests), sum(state.counts.values()), cut_short, _fans(state.tests))


def doubtful_ordinals(variables: Sequence[Variable], missing: Array) -> list[str]:
    gappy = (v for v, share in zip(variables, missing.mean(0), strict=True) if share > NOTABLE_GAPS)
    return [v.name for v in gappy if v.kind == "ordinal" and v.role != "auxiliary"]


def _uneven(tests: ScoreTests) -> tuple[str, ...]:
    names = doubtful_ordinals(tests.problem.variables, tests.problem.missing)
    return tuple(n for n in names if len(tests.mains[n].columns) > 1 and tests.uneven_log_p(n) < log(UNEVEN))


def _fans(tests: ScoreTests) -> bool:
    return tests.white.uneven and bool(2 * np.log(tests.white.whitener.root_precisions).std() > FANNING)


class _Search:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.mains = problem, main_parts(problem)
        self.added: list[Term] = []
        self.tests = self._tests(problem.terms)
        usable = [
            v
            for v, testable in zip(problem.variables, self.tests.white.testable, strict=False)
            if testable and len(self.mains[v.name].columns)
        ]
        self.usable = {v.name for v in usable}
        self.singles = [Term("curve", (v.name,)) for v in usable if not v.categorical]
        if problem.groupings:
            self.singles += [Term("mean", (v.name,)) for v in usable if not self.mains[v.name].level]
        if (top := len(problem.groupings)) > 1:
            self.singles += [Term("highest mean", (v.name,)) for v in usable if self.mains[v.name].level < top]
        self.counts = Counter(term.kind for term in self.singles)
        self.products = None
        if len(usable) > 1:
            widths = np.array([len(self.mains[v.name].columns) for v in usable])
            self.products = Products([self.tests.scores[v.name] for v in usable], widths, problem.groupings)
            self.counts += Counter(interaction=int(self.products.tried.sum()))
        self.log_p: dict[Term, float] = {}  # of the terms outside the model, in the last round
        self.entered: dict[Term, float] = {}

    def add_terms(self) -> bool:
        """Forwards, the strongest first. Says whether the limit stopped it."""
        while True:
            inside, pulls, products = self.tests.inside, self.tests.pulls(), self.products
            shortlists = (products.promising(pull, SHORTLIST + len(inside)) for pull in pulls) if products else ()
            pairs = list(dict.fromkeys(pair for alike in zip(*shortlists, strict=True) for pair in alike))
            self.log_p = {}
            # A product of three has its pairs' evidence too, so it gets its turn only when they have had theirs.
            best = self._best([*self.singles, *pairs]) or self._best(self._triples(pairs, pulls))
            if best is None:
                return False
            if len(self.added) >= MOST_TERMS:
                return True
            self.added += [*(pair for pair in pairs_in(best) if pair.identity not in inside), best]
            self.entered[best] = self.log_p[best]
            self.tests = self._tests((*self.problem.terms, *self.added))

    def _best(self, terms: list[Term]) -> Term | None:
        tried = {term.identity: term for term in terms if term.identity not in self.tests.inside}.values()
        self.log_p |= zip(tried, self.tests.log_ps(list(tried)), strict=True)
        best = min(tried, key=lambda term: self.log_p[term] - self._level(term), default=None)
        return best if best and self.log_p[best] <= self._level(best) else None

    def _triples(self, promising: list[Term], pulls: list[Array]) -> list[Term]:
        """Of the variables that matter most or are in likely pairs. These are only ever held fixed."""
        pairs = [term for term in (*self.problem.terms, *self.added) if len(term.parents) == 2]
        paired = dict.fromkeys(name for term in (*pairs, *promising[:3]) for name in term.parents)
        ranked = [name for name in paired | dict.fromkeys(self.tests.strongest()) if name in self.usable]
        chosen = [name for name in ranked if len(self.tests.scores[name].columns) == 1][:IN_TRIPLES]
        scores = [part for name, part in self.tests.scores.items() if name in chosen]
        count = SHORTLIST if pairs else TRIPLE_SHORTLIST
        triples = [triple for pull in pulls for triple in promising_triples(scores, pull, count)]
        triples += [Term("interaction", (*p.parents, name)) for p in pairs for name in paired if name not in p.parents]
        return [term for term in triples if self._width(term.parents) <= min(WIDEST_TRIPLE, self._room(term))]

    def _room(self, term: Term) -> float:
        """The columns that the rows in which all its parents are observed can carry."""
        return float((~np.any([self.mains[name].missing for name in term.parents], axis=0)).sum()) / ROWS_A_COLUMN

    def _width(self, parents: tuple[str, ...]) -> int:
        return int(np.prod([len(self.mains[name].columns) for name in parents]))

    def confirmed(self) -> tuple[Find, ...]:
        """Each term given all the others: one that entered as another's proxy is then only held fixed."""
        standing, finds = [*self.added, *self.problem.terms], []
        count = len(standing)
        needed = {pair.identity for term in standing for pair in pairs_in(term)}
        for term in [term for term in standing if len(term.parents) < 3]:
            others = [other for other in standing if other != term]
            last = self.added[-1:] == [term] and len(standing) == count
            log_p = self.entered[term] if last else self._tests(tuple(others)).log_ps([term])[0]
            if log_p <= self._level(term):
                finds.append(Find(term, exp(log_p), exp(self._level(term))))
            elif term in self.added and term.identity not in needed:
                standing = others
        return tuple(finds)

    def carried(self, finds: list[Find]) -> tuple[Find, ...]:
        """Those that the refit can bear together, the strongest first. The others are only held fixed.

        A declared term is the user's choice, and without its mean a variable's own slope would be a blend of two.
        """
        bearable = {find.term for find in finds if find.term in self.problem.terms or find.term.kind in MEANS}
        spent: list[dict[Term, int]] = [{} for _ in range(len(self.problem.groupings) + 1)]  # columns, by level
        for term in [find.term for find in sorted(finds, key=lambda find: find.p_value) if find.term not in bearable]:
            part = self.tests.part(term)
            own = len(part.columns) if term.kind == "curve" else self._width(term.parents)
            parents = (self.mains[name] for name in term.parents)
            columns = spent[part.level] | {term: own}
            columns |= {parent.term: len(parent.columns) for parent in parents if parent.level == part.level}
            if EVENTS_A_COLUMN * sum(columns.values()) <= self._events(part):
                spent[part.level] = columns
                bearable.add(term)
        return tuple(find for find in finds if find.term in bearable)

    def _events(self, part: Part) -> int:
        """Among the rows that observe it; of a higher level, no more than its units."""
        seen = ~part.missing
        events = self.problem.outcome.events(seen, self.problem.imputation)
        units = len(np.unique(self.problem.groupings[part.level - 1].codes[seen])) if part.level else events
        return int(min(events, units))

    def suspects(self) -> list[Term]:
        """No more than the rows, or the clusters, can bear."""
        limits = {"interaction": SUSPECT_PAIRS / max(self.counts["interaction"], 50)}
        limits["curve"] = 1.0 if self.counts["curve"] <= FEW_CURVES else SUSPECT
        units = [self.problem.rows, *(grouping.count for grouping in self.problem.groupings)]
        leaks = {term: self._leak(term) if term.kind in MEANS else 0.0 for term in self.log_p}
        room, held = [count / 6 for count in units], []
        for term in sorted(self.log_p, key=lambda term: (-leaks[term], self.log_p[term])):
            parents = [self.mains[name] for name in term.parents]
            level = self._level_of_mean(term) if term.kind in MEANS else common_level(parents)[0]
            width = 3 if term.kind == "curve" else self._width(term.parents)
            suspect = self.log_p[term] < log(limits.get(term.kind, SUSPECT)) or leaks[term] > LEAK
            if suspect and len(parents) < 3 and width <= room[level]:
                room[level] -= width
                held.append(term)
        return held

    def _level_of_mean(self, term: Term) -> int:
        return mean_coding(term, self.mains[term.parents[0]], self.problem).over + 1

    def _leak(self, term: Term) -> float:
        """The mean's z, times its adjusted multiple correlation with those candidates: a school follows its intake."""
        level, filled = self._level_of_mean(term), self.tests.filled
        levels, units = self.problem.constant_in(level), self.problem.groupings[level - 1]
        above = [j for j in self.problem.positions("candidate") if filled.parts[j].level in levels]
        if not above or not len(means := self.tests.part(term).columns):
            return 0.0
        traits = np.vstack([np.ones(units.count), *(filled.filled[filled.span(j)][:, units.first_rows] for j in above)])
        if units.count <= len(traits) + 1:
            return 0.0
        means = means[:, units.first_rows].T.astype(float)
        left = (means - traits.T @ np.linalg.lstsq(traits.T, means)[0]).var(0) / np.maximum(means.var(0), 1e-12)
        explained = 1 - left.min() * (units.count - 1) / (units.count - len(traits))
        beyond_chance = explained - 2 * np.sqrt(2 * len(traits)) / (units.count - len(traits))
        # A low z is no comfort where they follow the mean closely: they have then taken its effect themselves.
        return max(
            -ndtri_exp(self.log_p[term] - log(2)) * max(explained, 0) ** 0.5, HIDDEN * max(beyond_chance, 0) ** 0.5
        )

    def _tests(self, terms: tuple[Term, ...]) -> ScoreTests:
        return ScoreTests(self.problem, self.mains, terms)

    def _level(self, term: Term) -> float:
        return log(FALSE_TERMS / max(len(self.counts), 1) / max(self.counts[term.kind], 1))
