"""The steps that the methods share: search for terms, impute by chains, and compare with knockoffs on each imputation.

Each step runs its tasks through `Stages`, and says beforehand what they cost, in draws, for the progress bar.
"""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.documents import from_text, to_text
from miknock_core.base.notices import note, warning, wording
from miknock_core.base.parallel import Once, paced
from miknock_core.base.phrases import Columns, listing
from miknock_core.base.seeds import stream
from miknock_core.base.stages import Piece, Sharing, Stages, Task, packed
from miknock_core.design.dataset import Dataset
from miknock_core.design.grouping import random_terms
from miknock_core.design.terms import NO_SHAPE, Shape
from miknock_core.imputation.chain import impute, is_light
from miknock_core.imputation.outcomes import impute_outcomes
from miknock_core.imputation.plan import ImputationPlan, plan_for
from miknock_core.selection.exposure import OfTheExposure, with_exposure_terms
from miknock_core.selection.masked.search import MOST_TERMS, doubtful_ordinals, find_shape
from miknock_core.selection.problem import KnockoffSample, Problem, Selector, SetUp
from miknock_core.settings.settings import Settings

Selectors: TypeAlias = Callable[[Array, int], Selector]  # from a fill and its number

IMPUTATION_COST, OUTCOMES_COST = 30, 5
FIRST_SWEEPS = 2  # the search takes only the predictors' covariances from its imputation


@dataclass(frozen=True)
class Job:
    """What every task sees. Part 0 is searched and selected on; a holdout is part 1."""

    parts: tuple[Dataset, ...]
    settings: Settings


@dataclass(frozen=True)
class Imputations:
    by_part: list[list[Piece]]  # then by imputation; each has a "fill", and a chain's has a "trace"
    model: Piece | None = None  # of part 0, for a method that draws its knockoffs from its own model of the gaps


def as_seen(dataset: Dataset, settings: Settings) -> Dataset:
    """The data as the method imputes them and selects on them."""
    return dataset.with_sampling_level() if settings.traits.respects_clusters else dataset


def search(stages: Stages, job: Job) -> Shape:
    """It comes first, since the imputations must be compatible with what it finds."""
    if not search_cost(job):
        return NO_SHAPE
    stage = "Searching for curves and interactions" if _seeks_terms(job.settings) else "Imputing"
    (piece,) = stages.run(stage, search_task, [Task("shape", 0, 0)], IMPUTATION_COST)
    return from_text(Shape, str(piece["shape"]))


def search_cost(job: Job) -> int:
    """Where it seeks no terms, a method that searches still looks at the ordinal variables with gaps."""
    dataset, settings = job.parts[0], job.settings
    if not settings.traits.searches:
        return 0
    looks = _seeks_terms(settings) or doubtful_ordinals(dataset.variables, np.isnan(dataset.values))
    return IMPUTATION_COST if looks else 0


def _seeks_terms(settings: Settings) -> bool:
    return settings.task == "run" and settings.search


def search_task(job: Job, task: Task) -> Piece:
    dataset, settings = as_seen(job.parts[0], job.settings), job.settings
    plain = replace(dataset, terms=(), random=random_terms(dataset.groupings))
    first = impute(plain, plan_for(plain, settings.pmm), 0, FIRST_SWEEPS, stream(settings.seed, "search"))
    problem = Problem.of(dataset, first.fill, 0)
    shape = find_shape(problem, _seeks_terms(settings), clustered=bool(job.parts[0].groupings))
    if settings.effect_of and _seeks_terms(settings):
        shape = with_exposure_terms(shape, problem, settings.effect_of, bool(job.parts[0].groupings))
    notices = [note(say_uneven, *shape.uneven)] if shape.uneven else []
    if shape.cut_short:
        notices.append(warning(say_many_terms, most=MOST_TERMS))
    return {"shape": np.array(to_text(shape)), "notices": packed(notices)}


@wording("imputation.uneven")
def say_uneven(columns: Columns) -> str:
    return (
        f"The effect of {listing(columns)} does not go up or down in even steps, so the gaps were imputed without "
        "using the order of the levels."
    )


@wording("selection.many_terms")
def say_many_terms(_: Columns, most: int) -> str:
    return (
        f"The search stopped at {most} terms, and more are likely real. A candidate that follows one of those can be "
        "selected in its place, so the error target is less certain to hold."
    )


class ByChains:
    """Imputing by chained equations."""

    def check(self, dataset: Dataset) -> None:
        """They take any data."""

    def cost(self, job: Job) -> int:
        return len(job.parts) * job.settings.imputations * IMPUTATION_COST

    def run(self, stages: Stages, job: Job, plan: ImputationPlan) -> Imputations:
        parts, count, first = range(len(job.parts)), job.settings.imputations, job.parts[0]
        key = f"imputation-{zlib.crc32(repr(plan).encode()):08x}"  # in a study, methods with one plan share its chains
        due = [Task(f"{key}-{p}-{k}", p, k) for p in parts for k in range(count)]
        chains = stages.run("Imputing", partial(_impute, plan), due, IMPUTATION_COST, in_turn=is_light(first))
        return Imputations([chains[p * count : (p + 1) * count] for p in parts])


def _impute(plan: ImputationPlan, job: Job, task: Task) -> Piece:
    rng = imputing_stream(job.settings.seed, task.part, task.number)
    chain = impute(job.parts[task.part], plan, task.number, job.settings.sweeps, rng)
    return {"fill": chain.fill, "trace": chain.trace, "notices": packed(chain.notices)}


def outcomes_cost(job: Job) -> int:
    return sum(bool(part.imputed_outcomes) for part in job.parts) * job.settings.imputations * OUTCOMES_COST


def with_outcomes(stages: Stages, job: Job, plan: ImputationPlan, imputations: Imputations) -> list[Array]:
    """Each part's fills, whatever the method that drew them, followed by its missing outcomes."""
    fills = [np.array([piece["fill"] for piece in pieces]) for pieces in imputations.by_part]
    for p in (p for p, part in enumerate(job.parts) if part.imputed_outcomes):
        due = [
            Task(f"outcomes-{zlib.crc32(fill.data):08x}-{p}-{k}", p, k, {"fill": fill})
            for k, fill in enumerate(fills[p])
        ]
        pieces = stages.run(
            "Imputing the outcome", partial(_impute_outcomes, plan), due, OUTCOMES_COST, in_turn=is_light(job.parts[p])
        )
        fills[p] = np.hstack([fills[p], [piece["outcomes"] for piece in pieces]])
    return fills


def _impute_outcomes(plan: ImputationPlan, job: Job, task: Task) -> Piece:
    assert task.given is not None
    rng = outcomes_stream(job.settings.seed, task.part, task.number)
    return {"outcomes": impute_outcomes(job.parts[task.part], plan, task.given["fill"], task.number, rng)[0]}


def outcomes_stream(seed: int, part: int, imputation: int) -> np.random.Generator:
    return stream(seed, f"outcomes {part}", imputation)


def imputing_stream(seed: int, part: int, imputation: int) -> np.random.Generator:
    return stream(seed, f"impute {part}", imputation)


@dataclass(frozen=True)
class OnEachImputation:
    """Selecting by a selector that is set up on each completed data set, and then run once a draw."""

    selector: SetUp
    draw_cost: int = 1  # where masked's is 1
    set_up_cost: int = 10  # in its own draws
    warm_starts: bool = False  # each draw starts from those before it, so one worker must make them all
    purpose: str = ""  # of a second selection, which has its own checkpoints and random streams
    based_on: Callable[[Problem], SetUp] | None = None  # the selector, with work done once on the first imputation

    def cost(self, job: Job) -> int:
        return job.settings.imputations * self.draw_cost * _draws(job.settings) * (2 if job.settings.effect_of else 1)

    def run(self, stages: Stages, job: Job, shape: Shape, imputations: Imputations) -> Piece:
        measured = self._measure(stages, job, shape, imputations)
        if exposure := job.settings.effect_of:
            selector = partial(OfTheExposure, self.selector, exposure)
            second = replace(self, selector=selector, purpose=" for the exposure", based_on=None)
            own = second._measure(stages, job, shape.of_exposure, imputations)
            measured |= {f"exposure_{name}": own[name] for name in ("w", "battery_w") if name in own}
        return measured

    def _measure(self, stages: Stages, job: Job, shape: Shape, imputations: Imputations) -> Piece:
        settings, draws, chains = job.settings, _draws(job.settings), imputations.by_part[0]
        key = (settings.method + self.purpose).replace(" ", "-")
        due = [Task(f"{key}-{k}", 0, k, {"fill": chain["fill"]}) for k, chain in enumerate(chains)]
        stage = ("Drawing knockoffs" if settings.traits.controls_errors else "Fitting the lasso") + self.purpose
        sharing = Sharing(1 if self.warm_starts else draws, self.set_up_cost / draws, _all_draws)
        selectors = Once(partial(self._selectors, shape, chains[0]["fill"]))
        pieces = stages.run(stage, partial(self._draw_and_compare, selectors), due, self.draw_cost * draws, sharing)
        stacked = {name: np.array([piece[name] for piece in pieces]) for name in pieces[0].keys() - {"notices"}}
        means = {name: stacked.pop(name).mean(0) for name in ("similarity", "graph_density")}
        return stacked | {name: mean for name, mean in means.items() if not np.isnan(mean).all()}

    def sample(self, dataset: Dataset, fill: Array, settings: Settings, shape: Shape) -> KnockoffSample | None:
        return self._selectors(shape, fill, Job((dataset,), settings))(fill, 0).sample(stream(settings.seed, "draw"))

    def _selectors(self, shape: Shape, first: Array, job: Job) -> Selectors:
        seen = as_seen(job.parts[0], job.settings).with_terms((*shape.found, *shape.held))
        set_up = self.based_on(Problem.of(seen, first, 0)) if self.based_on else self.selector

        def selector_for(fill: Array, number: int) -> Selector:
            return set_up(Problem.of(seen, fill, number), stream(job.settings.seed, f"set up{self.purpose}", number))

        return selector_for

    def _draw_and_compare(self, selectors: Callable[[Job], Selectors], job: Job, task: Task) -> Piece:
        """One imputation's draws, or a share of them."""
        assert task.given is not None
        seed, draws = job.settings.seed, task.own(_draws(job.settings))
        selector = selectors(job)(task.given["fill"], task.number)
        runs = [selector.run(stream(seed, f"draw{self.purpose}", task.number, draw), draw) for draw in paced(draws)]
        stalled = [] if all(run.converged for run in runs) else [warning(say_lasso_stalled)]
        by_battery = {} if runs[0].battery_w is None else {"battery_w": np.array([run.battery_w for run in runs])}
        return by_battery | {
            "w": np.array([run.w for run in runs]),
            "similarity": np.array([run.similarity for run in runs]),
            "graph_density": np.array(np.nan if selector.graph_density is None else selector.graph_density),
            "notices": packed(selector.notices() + stalled),
        }


def _draws(settings: Settings) -> int:
    return settings.traits.runs(settings.draws)


def _all_draws(shares: list[Piece]) -> Piece:
    by_draw = (name for name in shares[0] if name != "graph_density")
    piece = shares[0] | {name: np.concatenate([share[name] for share in shares]) for name in by_draw}
    return piece | {"similarity": piece["similarity"].mean(0), "notices": np.unique(piece["notices"])}


@wording("selection.lasso_stalled")
def say_lasso_stalled(_: Columns) -> str:
    return (
        "The group lasso stopped before converging in some runs, usually because candidates are nearly collinear. "
        "That costs power rather than validity."
    )
