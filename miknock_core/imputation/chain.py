"""One chain of imputation by chained equations."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.notices import Notice
from miknock_core.base.parallel import paced
from miknock_core.design.dataset import Dataset
from miknock_core.design.grouping import Grouping
from miknock_core.imputation import auxiliaries, wide
from miknock_core.imputation.by_level import outcome_model
from miknock_core.imputation.imputers import IMPUTERS, Regression, linear_posterior
from miknock_core.imputation.links import BARRED, Links
from miknock_core.imputation.plan import ImputationPlan
from miknock_core.imputation.regressors import Regressors
from miknock_core.imputation.shift import CommonSeeds, Shift
from miknock_core.imputation.turns import turns_of

ROUNDS = 2  # of the compatible draws in a sweep; each builds on the one before, so they forget their start more slowly
LIGHT = 200_000  # the work of one regression, in cells of its design, up to which a second thread saves no time


@dataclass(frozen=True)
class Imputation:
    fill: Array
    trace: Array  # (sweeps, variables) the mean of each one's imputed cells
    notices: tuple[Notice, ...] = ()


def impute(dataset: Dataset, plan: ImputationPlan, index: int, sweeps: int, rng: np.random.Generator) -> Imputation:
    """Complete `dataset` with its `index`-th outcome."""
    if not np.isnan(dataset.values).any():
        return Imputation(np.empty(0), np.full((sweeps, len(dataset.variables)), np.nan))
    return Chain(dataset, plan, index, rng).run(sweeps)


def is_light(dataset: Dataset) -> bool:
    """Whether its chains spend more time in Python than in the kernels."""
    columns = sum(variable.width for variable in dataset.variables)
    return len(dataset.values) * columns + columns**3 / 30 < LIGHT


class Chain:
    # A sensitivity analysis sets these once the chain has its starting values.
    shift: Shift | None = None
    seeds: CommonSeeds | None = None

    def __init__(self, dataset: Dataset, plan: ImputationPlan, index: int, rng: np.random.Generator) -> None:
        dataset = dataset.with_sampling_level() if plan.sampling_level else dataset
        self.rng, self._gaps = rng, np.isnan(dataset.values)
        data = self.data = Regressors(dataset, plan.terms, index, rng)
        self._links, self._model = Links(dataset, data), outcome_model(dataset, plan, data, rng)
        places = {variable.name: j for j, variable in enumerate(dataset.variables)}
        imputers = {places[each.variable]: each.imputer for each in plan.variables} | {data.last: plan.outcome}
        self._imputers = {
            j: IMPUTERS[name] for j, name in imputers.items() if len(data.missing[j]) and data.blocks[j].width
        }
        wanted = (places[each.variable] for each in plan.variables if each.compatible)
        self._compatible = [j for j in wanted if j in self._imputers]
        self._direct = [
            j for j in self._imputers if j not in self._compatible and not (j == data.last and self._compatible)
        ]
        free = {j for j in self._imputers if j != data.last and not self._links.binds(j)}
        self._batches = [
            batch
            for alike in (self._direct, self._compatible)
            for batch in wide.batches(data, {j: self._imputers[j] for j in alike if j in free})
        ]
        alone = self._imputers.keys() - {j for batch in self._batches for j in batch}
        self._turns = {j: turns for j in alone if len(turns := turns_of(data, j)) > 1}
        self._early = False  # in a sweep before the last
        self._unshifted = self._shifted = np.empty(0)  # the last draw for the gaps of a shifted, compatible variable
        for j, fitted in self._in_turn(self._compatible, self._derived_from):
            self._draw(j, self._derived_from(j), fitted)
        data.parameters.clear()

    def run(self, sweeps: int) -> Imputation:
        data, trace = self.data, np.full((sweeps, self._gaps.shape[1]), np.nan)
        for sweep in paced(range(sweeps)):
            self._early = sweep < sweeps - 1
            self._sweep()
            for j in self._imputers.keys() - {data.last}:
                trace[sweep, j] = data.values[j].take(data.missing[j]).sum() / len(data.missing[j])
        return Imputation(data.values[:-1].T[self._gaps], trace, tuple(data.notices))

    def _sweep(self) -> None:
        """Both factors of a compatible draw are fitted to the completed data, where a shift would feed on itself. So
        those draws work on unshifted values, and the shifted ones stand until the other variables have been drawn.
        """
        for _, (j, fitted) in zip(paced(self._direct), self._in_turn(self._direct, lambda _: ()), strict=True):
            for turn in self._turns.get(j, [None]):
                self._draw(j, (), fitted, turn)
        if self.shift and len(self._unshifted):
            self._links.write(self.shift.place, self._unshifted)
        for done in range(ROUNDS if self._compatible else 0):
            self._align(last := self.data.last)
            self._model.redraw(afresh=not done)
            if last in self._imputers:
                self.data.write(last, self._model.sample(self.data.missing[last]))
            for j, fitted in self._in_turn(self._compatible, self._not_in_options, on_all_rows=True):
                for turn in self._turns.get(j, [None]):
                    self._choose(j, fitted, turn)
        if self.shift and len(self._shifted):
            self._links.write(self.shift.place, self._where_possible(self.shift.place))

    def _in_turn(
        self, variables: Sequence[int], without: Callable[[int], Sequence[int]], on_all_rows: bool = False
    ) -> Iterator[tuple[int, Regression | None]]:
        """Each of them, with its regression if that is wide, and so was fitted in a batch."""
        data, imputers = self.data, self._imputers
        if batches := [batch for batch in self._batches if batch[0] in variables]:
            inverse = wide.guide(data, batches[0][0])
        for batch in batches:
            self._align(batch[0])
            yield from wide.fitted_in_turn(
                data, batch, imputers[batch[0]], without, on_all_rows, inverse, self.rng, self._early
            )
        batched = {j for batch in batches for j in batch}
        yield from ((j, None) for j in variables if j not in batched)

    def _draw(self, j: int, without: Sequence[int], fitted: Regression | None, turn: Array | None = None) -> None:
        """Variable j's gaps, or those of one turn, from its regression on all the other columns but `without`."""
        (task, places), imputer = self._regression(j, without, fitted), self._imputers[j]
        drawn = task.values[:0]
        if len(task.missing):
            draw = partial(self.shift.draw, imputer) if self.shift and self.shift.place == j else imputer.draw
            drawn = self.data.noted(j, draw(task, self.rng))
        if places is not task.missing:  # a unit's value, drawn or known, goes to each of its gaps
            values = task.values.copy()
            values[task.missing] = drawn
            drawn = values[places]
        if turn is not None:
            drawn = np.where(turn, drawn, task.values[places])
        self._links.write(j, drawn)

    def _choose(self, j: int, fitted: Regression | None, turn: Array | None) -> None:
        """Variable j's gaps, or those of one turn, from options that its regression on the other predictors offers."""
        if self._links.settles(j):
            return
        task, places = self._regression(j, self._not_in_options(j), fitted)
        if not len(task.missing):
            return
        options, gaps = self._imputers[j].options(task, self.rng), Grouping(np.searchsorted(task.missing, places))
        values = self.data.noted(j, options.draw)
        moved, barred = self._links.moved(j, gaps.spread(values))
        if turn is not None:
            barred = barred + BARRED * (~turn & (values != task.values[places]))
        weights = auxiliaries.log_weights(self.data, j, self._derived_from(j), moved, self.rng)
        choice = self._model.choose(j, gaps, moved, barred + weights, options.log_chances)
        drawn = values[gaps.spread(choice.chosen), gaps.codes]
        if self.shift and self.shift.place == j:
            earlier, self._unshifted, self._shifted = self._shifted, drawn, drawn + self.shift.amount
            if self.data.variables[j].categorical:
                tilted = choice.tilted(self.shift.tilt(values[:, 0], choice.log_chances))
                self._shifted = values[gaps.spread(tilted), gaps.codes]
            if turn is not None and len(earlier):
                self._shifted = np.where(turn, self._shifted, earlier)
        self._links.write(j, drawn)

    def _regression(self, j: int, without: Sequence[int], fitted: Regression | None = None) -> tuple[Regression, Array]:
        self._align(j)
        if fitted:
            return fitted, fitted.missing
        return self._links.among_asked(j, *self.data.regression(j, without), self.rng)

    def _align(self, j: int) -> None:
        if self.seeds:
            self.seeds.align(self.rng, j)

    def _derived_from(self, j: int) -> list[int]:
        """The columns that are computed from variable j."""
        return [column for k in (j, *self._links.followers(j)) for column in self.data.columns_of(k)]

    def _not_in_options(self, j: int) -> list[int]:
        return [*self.data.outcome_columns, *self._derived_from(j)]

    def _where_possible(self, j: int) -> Array:
        """A gap keeps its unshifted value if the shifted one would break a formula or a skip rule."""
        barred = np.broadcast_to(self._links.moved(j, self._shifted[None])[1], (1, len(self._shifted)))[0] < 0
        if (units := self.data.units_of(j)) is not None:
            codes = units.codes[self.data.missing[j]]
            barred = np.isin(codes, codes[barred])
        return np.where(barred, self._unshifted, self._shifted)

    def residual_sd(self, j: int) -> float:
        """Of a continuous variable's observed values, given the outcome and all that does not follow from it."""
        task, _ = self._regression(j, self._derived_from(j))
        return float(task.block.scale[0] * linear_posterior(task, self.rng)[2])
