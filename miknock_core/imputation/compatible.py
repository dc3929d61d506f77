"""The choice among a gap's options by the outcome's likelihood, terms included (Bartlett and others, 2015)."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_triangular

from miknock_core.base.arrays import Array
from miknock_core.base.parallel import paced
from miknock_core.base.solvers.compiling import kernel
from miknock_core.design.dataset import Dataset
from miknock_core.design.grouping import Grouping
from miknock_core.imputation.imputers import closest_donors
from miknock_core.imputation.plan import ImputationPlan
from miknock_core.imputation.regressors import Regressors
from miknock_core.models.families import Family, family_of
from miknock_core.models.linear.search import root_of
from miknock_core.models.working import (
    Gls,
    RandomPart,
    Working,
    fit_components,
    fit_with_spread,
    working_at,
    working_response,
)

REFINEMENTS, MOST_REFINEMENTS = 2, 10  # of a non-linear family's working response, once it has the random effects
SHORT_STEP, DAMPED_STEP, LONGEST_STEP = 0.8, 2.5, 5.0  # of a row's linear predictor
LARGEST_DRAW = 10  # times the largest observed count; a rare level with only zeros leaves its slope almost unbounded
SETTLING_STEPS, PROPOSALS = 25, 3  # the proposals are for each of a unit's effects, beside its present one
VAGUE, EXACT_STEPS = 0.25, 2  # the posterior variance of a cluster's effect beyond which a round takes Gibbs steps
LEAST_SPREAD = 0.25  # of a cluster mean's sampling variance: with no room at all, no cell of a mean could move


@dataclass(frozen=True)
class Chosen:
    """Among the (options, gaps) of one variable. The rows of a unit that it is constant in share a gap."""

    chosen: Array
    log_chances: Array  # of every option, up to a constant for each gap
    tilted: Callable[[Array], Array]  # the choice from the same random numbers, had this been added to the log chances


class OutcomeModel:
    """A posterior draw of the outcome's model, whose linear predictor and intercepts follow the cells."""

    def __init__(
        self,
        dataset: Dataset,
        plan: ImputationPlan,
        data: Regressors,
        rng: np.random.Generator,
        family: Family | None = None,
    ) -> None:
        self._data, self._rng, self._fanning = data, rng, plan.fanning
        self._family, self._offset = (
            family or family_of(dataset.outcome).of_rows(dataset.outcome),
            dataset.outcome.offsets,
        )
        # The chain's row of outcomes is the response, with its gaps as they are drawn, unless it stands for a time.
        self._y = data.values[-1] if dataset.outcome.event is None else dataset.outcome.response(0)
        self._predictors = np.setdiff1d(np.arange(data.means_start), data.outcome_columns)
        sloped = (data.span(j) for j, variable in enumerate(dataset.variables) if variable.name in plan.slopes)
        self._sloped = [column for span in sloped for column in range(span.start, span.stop)]
        self._random = RandomPart(data.groupings, np.searchsorted(self._predictors, self._sloped).tolist())
        self._root: Array | None = None  # of the random effects' covariance; None before the first draw
        self._precisions: Array | None = None  # of a continuous outcome's rows, where they differ
        self._slopes = np.zeros(data.means_start)  # by column of the design
        self._shape = self._eta = self._noise = np.empty(0)  # eta has the random effects and the offset
        self._own_slopes = np.empty((0, 0))  # (slopes, clusters)
        self._intercepts = self._spreads = np.empty(0)  # each grouping's units in turn, over its standard deviation
        self._vague = False  # the clusters' effects are too uncertain for the working response

    def given(self, y: Array, offset: Array) -> None:
        """Make it the model of this outcome, with this offset."""
        if len(self._eta):
            self._eta = self.without_offset + offset
        self._y, self._offset = y, offset

    @property
    def without_offset(self) -> Array:
        return self._eta - self._offset

    def redraw(self, afresh: bool) -> None:
        """The slopes are drawn with the random effects integrated out, and those then given the slopes.

        The variance function and a non-linear family's components are fitted only `afresh`: that is most of the work.
        Where a cluster says little about its effect, as three ratings do, the working response flattens the slopes, so
        the chain goes on under the family's own likelihood.
        """
        if self._vague:
            self.settle(np.ones(len(self._y)), EXACT_STEPS)
            return
        design, outcome, rng = self._data.z[self._predictors], self._y, self._rng
        if self._fanning and afresh:
            self._precisions = fit_with_spread(design, outcome, self._random)[1].precisions
        working, fit = self._fit(design, outcome, keep=bool(self._sloped) or not (afresh or self._family.gaussian))
        freedom = max(len(outcome) - len(design), 3)
        sd = np.sqrt(fit.variance * freedom / rng.chisquare(freedom) if self._family.gaussian else fit.variance)
        slopes = fit.slopes + sd * solve_triangular(fit.factor.T, rng.standard_normal(len(design)), check_finite=False)
        eta, whitener = slopes @ design, fit.whitener
        # Matheron's rule: a draw from the prior, moved by the predicted effects of what it leaves of the residual.
        effects = [sd * rng.standard_normal(grouping.count) for grouping, _ in whitener.effects]
        left = working.response - eta - sd * rng.standard_normal(len(eta)) / whitener.root_precisions
        for (grouping, direction), values in zip(whitener.effects, effects, strict=True):
            left -= direction * grouping.spread(values)
        pull = whitener.transposed(whitener(left[None])[0])
        for (grouping, direction), values in zip(whitener.effects, effects, strict=True):
            values += np.bincount(grouping.codes, direction * pull, grouping.count)
            eta += direction * grouping.spread(values)
        self._slopes[self._predictors], self._eta, self._shape = slopes, eta + self._offset, np.array([sd**2])
        if not self._family.gaussian:  # the estimate under random row weights is a posterior draw
            self._shape = self._family.best_shape(outcome, self._eta, rng.standard_exponential(len(outcome)))
            self._noise = self._eta - _fitted(design, working, fit)
        self._root = fit.root.copy()
        if spans := self._random.spans:
            terms = [fit.root[own, own] @ np.array(effects[own]) for own in spans]
            least = LEAST_SPREAD * np.array([term.shape[1] for term in terms]) / working.precisions.sum()
            self._spreads = sd * np.sqrt((fit.root**2).sum(1)[[own.start for own in spans]] + least)
            self._intercepts = np.concatenate([term[0] / own for term, own in zip(terms, self._spreads, strict=True)])
            self._own_slopes = terms[0][1:]
            for own, term in zip(spans, terms, strict=True) if self._sloped else ():
                self._root[own, own] = _drawn_root(term / sd, working.precisions.sum(), rng)
            information = working.precisions.sum() / self._data.groupings[0].count
            self._vague = not self._family.gaussian and 1 / (self._spreads[0] ** -2 + information) > VAGUE

    def _fit(self, design: Array, outcome: Array, keep: bool) -> tuple[Working, Gls]:
        """A non-linear family is taken as linear in its working response (Breslow and Clayton, 1993).

        The data change little from the last draw, so one more step of that iteration keeps up with them. A step that
        overshoots, as one can in a rare level, gives way to a fresh start.
        """
        family, ones, first = self._family, np.ones(len(outcome)), self._root is None
        if first or family.gaussian:
            working = working_response(family, design, outcome, ones, self._offset)
        else:
            working = working_at(family, outcome, self._eta - self._noise, ones, self._offset)
        if self._precisions is not None:
            working = replace(working, precisions=self._precisions)
        fit = fit_components(design, working.response, working.precisions, self._random, self._root, keep and not first)
        if not (first or family.gaussian) and np.abs(_fitted(design, working, fit) - working.eta).max() > LONGEST_STEP:
            self._root = None
            return self._fit(design, outcome, keep)
        for turn in range(MOST_REFINEMENTS if first and self._random.groupings and not family.gaussian else 0):
            # A cluster with fifty times the expected count asks for a step of fifty, where four would do.
            step = _fitted(design, working, fit) - working.eta
            if turn >= REFINEMENTS and np.abs(step).max() < SHORT_STEP:
                break
            eta = working.eta + np.clip(step, -DAMPED_STEP, DAMPED_STEP)
            working = working_at(family, outcome, eta, ones, self._offset)
            fit = fit_components(design, working.response, working.precisions, self._random, fit.root)
        return working, fit

    @property
    def unit(self) -> float:
        """Of the linear predictor: the residual standard deviation, or 1 with a link."""
        return float(np.sqrt(self._shape[0])) if self._family.gaussian else 1.0

    def settle(self, known: Array, count: int = SETTLING_STEPS) -> None:
        """Move a draw to the posterior under the family's own likelihood of the `known` rows.

        The working response is too rough to draw outcomes from: counts come out too high in small clusters, and run
        away in a rare level. So Gibbs steps alternate between the slopes and each random effect.
        """
        steps = self.settling(known)
        for _ in paced(range(count if self._data.groupings else 1)):
            next(steps)

    def settling(self, known: Array) -> Iterator[None]:
        """It pauses after each step."""
        design, outcome, rng = self._data.z[self._predictors], self._y, self._rng
        groupings, crowded = self._data.groupings, len(design) > known.sum() / 2
        parts = np.split(self._intercepts, np.cumsum([grouping.count for grouping in groupings], dtype=int))
        effects = [part[None] * spread for part, spread in zip(parts, self._spreads, strict=False)]
        if self._sloped:
            effects[0] = np.vstack([effects[0], self._own_slopes])
        terms = [
            (units, own, self._data.z[[0, *self._sloped]][: len(own)])
            for units, own in zip(groupings, effects, strict=True)
        ]
        while True:
            offset = self._offset + sum((units.spread(own) * z).sum(0) for units, own, z in terms)
            weights = known * rng.standard_exponential(len(known))
            working = working_response(self._family, design, outcome, weights, offset, shrunk=crowded)
            self._eta, self._shape = working.eta + offset, working.shape
            self._slopes[self._predictors] = working.slopes
            if terms:
                self._spreads = np.array([self._move(*term, known, float(working.precisions.mean())) for term in terms])
                self._intercepts = np.concatenate([own[0] / sd for own, sd in zip(effects, self._spreads, strict=True)])
                self._own_slopes = effects[0][1:]
            yield

    def _move(self, units: Grouping, effects: Array, z: Array, known: Array, precision: float) -> float:
        """Draw one term's covariance, then in place each of its (effects, units). Returns the intercepts' spread.

        The options lie alike around one centre, so the posterior alone chooses among them (Tjelmeland, 2004).
        """
        outcome, rng = self._y, self._rng
        root = _drawn_root(effects, precision * len(outcome), rng)
        for a, (prior, column) in enumerate(zip(np.linalg.inv(root @ root), z, strict=True)):
            reach = (prior[a] + units.sums(known * precision * column**2)) ** -0.5
            noise = reach * rng.standard_normal((1 + PROPOSALS, units.count))
            moves = noise - noise[0]
            etas = self._eta + units.spread(moves) * column
            heights = units.sums(self._family.likelihood(outcome, etas, self._shape).height() * known)
            costs = moves * (prior @ effects + prior[a] * moves / 2)
            chosen = (heights - costs + rng.gumbel(size=heights.shape)).argmax(0)
            effects[a] += np.choose(chosen, moves)
            self._eta = np.choose(units.spread(chosen), etas)
        return float(np.linalg.norm(root[0]))

    def matched(self, rows: Array) -> Array:
        """For each of these rows, the outcome of one of the other rows with the closest predictions."""
        eta, others = self._eta / self._data.blocks[-1].scale[0], np.delete(np.arange(len(self._eta)), rows)
        return self._data.values[-1, others[closest_donors(eta[others], eta[rows], self._rng)]]

    def sample(self, rows: Array, shift: float = 0.0, towards: tuple[int, ...] = ()) -> Array:
        """Outcomes for these rows, with `shift` added to their linear predictor. A single one needs no `towards`."""
        eta = self._eta[rows] + shift
        drawn = self._family.sample(eta, self._shape, self._rng)
        if not self._family.gaussian:
            return np.minimum(drawn, LARGEST_DRAW * np.delete(self._data.values[-1], rows).max())
        return drawn if self._precisions is None else eta + (drawn - eta) / np.sqrt(self._precisions[rows])

    def choose(
        self, j: int, gaps: Grouping, moved: dict[int, Array], barred: Array | float, log_chances: Array | float
    ) -> Chosen:
        """`gaps` groups the rows that lack variable j. `moved` and `barred` are by option and row."""
        rows, (changes, steps) = self._data.missing[j], self.moves(j, gaps, moved)
        shape = self._shape[:, rows] if self._shape.ndim > 1 else self._shape
        heights = self._family.likelihood(self._y[rows], self._eta[rows] + changes, shape).height()
        scores = log_chances + gaps.sums(heights * (1 if self._precisions is None else self._precisions[rows]) + barred)
        return chosen_by([self], j, gaps, scores, changes[None], steps[None])

    def moves(self, j: int, gaps: Grouping, moved: dict[int, Array]) -> tuple[Array, Array]:
        """What each option adds to its rows' eta; and by grouping, to its unit's level, in standard deviations."""
        data = self._data
        changes, shifts = self._changes(moved, data.missing[j])
        shifts = gaps.sums(shifts)
        if (units := data.units_of(j)) is not None:
            # The rows pin their cluster's level, so only what differs between them is theirs to judge.
            shared = gaps.means(changes)
            shifts[data.groupings.index(units)] += shared
            changes -= gaps.spread(shared)
        return changes, shifts / self._spreads[:, None, None]

    def _changes(self, moved: dict[int, Array], rows: Array) -> tuple[Array, Array]:
        """For (options, rows) values: what each adds to its own row's eta, and to each grouping's through a mean."""
        data, shape = self._data, next(iter(moved.values())).shape
        (columns, moves), rows = data.moves(moved, rows), np.tile(rows, shape[0])
        changes, shifts = self._slopes[columns] @ moves, np.zeros((len(data.groupings), len(rows)))
        for column, deviations in zip(self._sloped, self._own_slopes, strict=True):
            if column in columns:
                changes += deviations[data.groupings[0].codes[rows]] * moves[columns.index(column)]
        for term in data.terms:
            if (coding := term.coding).term.kind == "mean" and term.parents[0] in moved:
                assert coding.change is not None
                own = moves[[columns.index(column) for column in data.own_columns(term.parents[0])]]
                shares = data.averaging.shares(coding.over)[rows]
                shifts[coding.over] += self._slopes[term.columns] @ coding.change[:, 1:] @ own * shares
        return changes.reshape(shape), shifts.reshape(len(shifts), *shape)


def chosen_by(
    models: Sequence[OutcomeModel], j: int, gaps: Grouping, scores: Array, changes: Array, steps: Array
) -> Chosen:
    """From the options' log chances, and each model's `moves`. The models then follow the choice."""
    data, steps = models[0]._data, np.concatenate(list(steps))
    rows, groupings = data.missing[j], data.groupings * len(models)
    noisy = scores + models[0]._rng.gumbel(size=scores.shape)
    firsts = np.cumsum([0, *(grouping.count for grouping in groupings)])
    held = [firsts[k] + grouping.codes[rows[gaps.first_rows]] for k, grouping in enumerate(groupings)]
    homes = np.array(held, np.int64).reshape(-1, gaps.count)
    before = np.concatenate([model._intercepts for model in models])
    chosen = choose_in_turn(noisy, steps, homes, after := before.copy())
    for model, own, intercepts in zip(models, changes, np.split(after, len(models)), strict=True):
        model._eta[rows] += own[gaps.spread(chosen), np.arange(len(rows))]
        model._intercepts = intercepts
    costs = ((before[homes][:, None] - steps) ** 2).sum(0) / 2
    return Chosen(chosen, scores - costs, lambda tilt: choose_in_turn(noisy + tilt, steps, homes, before))


def _fitted(design: Array, working: Working, fit: Gls) -> Array:
    """The response less its predicted level-1 error is eta with the predicted random effects."""
    return np.asarray(working.response - fit.whitener.errors(working.response - fit.slopes @ design))


def _drawn_root(effects: Array, information: float, rng: np.random.Generator) -> Array:
    """The root of G, drawn from its inverse Wishart posterior (Schafer and Yucel, 2002).

    That costs far less than fitting G in every round, and carries its uncertainty into the imputations. The prior is
    worth one cluster, with the least spread, so that a G fitted on the boundary can leave it. The `information`
    is the sum of the rows' precisions.
    """
    size, clusters = effects.shape
    root = np.linalg.cholesky(effects @ effects.T + LEAST_SPREAD * clusters / information * np.eye(size))
    noise = rng.standard_normal((size, max(clusters, size + 2)))
    return root_of(root @ np.linalg.solve(noise @ noise.T, root.T))


@kernel
def choose_in_turn(scores: Array, shifts: Array, units: Array, intercepts: Array) -> Array:
    """Each gap's best option, where `scores` holds log chances with Gumbel noise, of shape (options, gaps).

    An option can move the mean of a whole unit in each grouping, by `shifts` (groupings, options, gaps). The unit's
    level stays, so its standardised random intercept gives way, at the cost of its normal prior. Gaps of one unit
    depend on each other through that. `units` (groupings, gaps) holds their places in `intercepts`.
    """
    chosen = np.zeros(scores.shape[1], np.int64)
    for i in range(len(chosen)):
        best = -1e300
        for k in range(len(scores)):
            score = scores[k, i]
            for g in range(len(units)):
                score -= (intercepts[units[g, i]] - shifts[g, k, i]) ** 2 / 2
            if score > best:
                best, chosen[i] = score, k
        for g in range(len(units)):
            intercepts[units[g, i]] -= shifts[g, chosen[i], i]
    return chosen
