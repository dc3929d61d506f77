"""Rehearse a finished run on its own predictors, clusters and gaps, with a known truth."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from miknock_core.analysis import pipeline
from miknock_core.analysis.result import Result
from miknock_core.analysis.simulation.store import Trial
from miknock_core.analysis.simulation.study import record_of
from miknock_core.base.arrays import Array
from miknock_core.base.errors import InputError
from miknock_core.base.parallel import run_tasks
from miknock_core.base.seeds import stream
from miknock_core.base.stages import Checkpoints, Progress
from miknock_core.design.coding import reference_block
from miknock_core.design.dataset import Dataset
from miknock_core.design.grouping import Grouping
from miknock_core.design.variable import Outcome
from miknock_core.models.families import family_of
from miknock_core.models.linear.search import root_of
from miknock_core.models.working import RandomPart, fit_components, working_at
from miknock_core.settings.settings import Settings

MOST_GROUPINGS = 2  # that a model can have
MOST_TRIES = 100


@dataclass(frozen=True)
class Rehearsal:
    """The rows that the run selected on, and the model that their outcomes are simulated from."""

    dataset: Dataset
    settings: Settings
    real: frozenset[str]
    mean: Array  # (rows,) the fitted model's linear predictor on the first completed data set
    effects: tuple[Array, ...]  # for each grouping (effects, rows): what multiplies a unit's standard normal draws
    shape: Array  # the family's own parameters
    groupings: tuple[Grouping, ...]  # the model's, and then any sampling units


def rehearse_all(
    result: Result,
    replications: int,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoints: Checkpoints | None = None,
    progress: Progress | None = None,
) -> list[Trial]:
    """Every replication's W beside the truth; `rehearsed.rates_at` applies a target to them."""
    if replications < 2:
        raise InputError(f"A rehearsal takes at least 2 replications to measure its own error, not {replications}.")
    rehearsal = plan(result)
    # The truth follows the selected set, so checkpoints made at another threshold must not be taken up.
    truth = zlib.crc32("\n".join(sorted(rehearsal.real)).encode())
    keys = [f"rehearsal-{truth:08x}-{r}" for r in range(replications)]
    stored = (None if checkpoints is None else checkpoints.load(key) for key in keys)
    records = {r: Trial.from_arrays(arrays) for r, arrays in enumerate(stored) if arrays is not None}
    report = progress or (lambda *_: None)
    report("Rehearsing", len(records), replications)
    due = [r for r in range(replications) if r not in records]
    for r, record in run_tasks(rehearse, rehearsal, due, workers=workers, scheduler=scheduler):
        if checkpoints is not None:
            checkpoints.save(keys[r], record.arrays())
        records[r] = record
        report("Rehearsing", len(records), replications)
    return [records[r] for r in range(replications)]


def plan(result: Result) -> Rehearsal:
    if result.evidence is None:
        raise InputError(
            "This is a fit without selection, so there is nothing to calibrate. Rehearse a run that selects."
        )
    if name := result.settings.effect_of:
        raise InputError(
            f"A rehearsal counts false discoveries, and a run for the effect of '{name}' claims no discovery. "
            "Rehearse a run without an exposure."
        )
    dataset, result = result.dataset, _with_unit_effects(result)
    model = result.model
    groupings = (result.dataset if result.family.random_effects else dataset.with_sampling_level()).groupings
    if not _is_fitted(result):
        raise InputError(
            "A rehearsal simulates outcomes from the run's model, and that model could not be fitted. "
            "The run's warnings say why; put that right and run again."
        )
    completed = dataset.completed(result.fills[0])
    mean = result.linear_predictor(completed)
    if dataset.outcome.offset is not None:
        mean = mean + dataset.outcome.offset
    effects = _effects(result, completed) if result.family.random_effects else _level_effects(result, mean)
    if result.held_out is not None:
        kept = ~result.held_out
        dataset, mean, effects = dataset.take(kept), mean[..., kept], tuple(each[..., kept] for each in effects)
        groupings = tuple(grouping.take(kept) for grouping in groupings)
    # A selected variable that the model had to drop has no effect here, so it is null.
    fitted = set(model.coefficients["variable"])
    real = frozenset(result.selected) & fitted.union(*(b.items for b in dataset.batteries if b.name in fitted))
    settings = result.settings.with_target().replace(holdout=None)
    return Rehearsal(dataset, settings, real, mean, effects, model.shape, groupings)


def _is_fitted(result: Result) -> bool:
    variances = result.model.variance.set_index("component")["full"]
    return bool(np.isfinite([*result.model.coefficients["estimate"], variances["level1"]]).all())


def _with_unit_effects(result: Result) -> Result:
    """The run with a random intercept for its sampling units too, or their rows would be rehearsed as independent."""
    data = result.dataset
    groupings = data.with_sampling_level().groupings
    if not result.family.random_effects:
        return result
    if len(groupings) == len(data.groupings) or len(groupings) > MOST_GROUPINGS or not _is_fitted(result):
        return result
    plain = replace(
        data, sampling_units=None, hidden_clusters=None, strata=None, replicate_weights=None, cluster_weights=None
    )
    richer = replace(result, dataset=replace(plain, random=data.with_sampling_level().random))
    return richer if _is_fitted(richer) else result


def _effects(result: Result, completed: Array) -> tuple[Array, ...]:
    """The random effects of a row are z'u, where u has the covariance G. With G = LL', that is L'z times the draws."""
    dataset, effects = result.dataset, []
    places = {variable.name: j for j, variable in enumerate(dataset.variables)}
    for term in result.model.random:
        assert term.covariance is not None
        columns = (
            reference_block(dataset.variables[places[n]]).exact_columns(completed[:, places[n]]) for n in term.slopes
        )
        effects.append(root_of(np.nan_to_num(term.covariance)) @ np.vstack([np.ones(len(completed)), *columns]))
    return (*effects, *[np.zeros((1, len(completed)))] * (max(len(dataset.random), 1) - len(effects)))


def _level_effects(result: Result, mean: Array) -> tuple[Array, ...]:
    """For a model that has no random effects, whose clusters would else be rehearsed as independent rows.

    Each level gets intercepts of its own. Their variance is from the working model of that level against the others,
    which also sees the others' intercepts, in proportion to the squares of their shares.
    """
    data = result.dataset.with_sampling_level()
    if not data.groupings:
        return (np.zeros((1, *mean.shape)),)
    known, levels = data.has_outcome, np.flatnonzero(np.isfinite(mean[:, 0]))
    random, ones = RandomPart(data.take(known).groupings), np.ones(known.sum())
    y, eta = (data.outcome.values[known] == levels).argmax(1), mean[levels][:, known]
    seen, shares = [], np.bincount(y, minlength=len(levels)) / len(y)
    for part in result.family.parts(y, eta[1:] - eta[0]):
        working = working_at(part.family, part.y, np.zeros(len(y)), ones, part.eta)
        fit = fit_components(ones[None], working.response, working.precisions, random)
        seen.append(fit.variance * (fit.root**2).sum(1))
    mixing = np.where(np.eye(len(levels)), 1.0, (shares / (1 - shares[:, None])) ** 2)
    spreads = np.zeros((len(data.groupings), 1, *mean.shape))
    spreads[:, 0, levels] = np.sqrt((np.linalg.pinv(mixing) @ seen).clip(0)).T[..., None]
    return tuple(spreads)


def rehearse(rehearsal: Rehearsal, replication: int) -> Trial:
    rng = stream(rehearsal.settings.seed, "calibration", replication)
    dataset = replace(rehearsal.dataset, outcome=simulated_outcome(rehearsal, rng))
    settings = rehearsal.settings.replace(seed=int(rng.integers(2**62)))
    return record_of(pipeline.analyse_methods(dataset, settings, [settings.method])[settings.method], rehearsal.real)


def simulated_outcome(rehearsal: Rehearsal, rng: np.random.Generator) -> Outcome:
    """Shaped like the run's outcomes, and missing in the same rows."""
    dataset = rehearsal.dataset
    known, family = dataset.has_outcome, family_of(dataset.outcome)
    groupings = rehearsal.groupings or (Grouping(np.zeros(len(known), int)),)  # one cluster, with no variance
    for _ in range(MOST_TRIES):
        mean = rehearsal.mean
        for units, effects in zip(groupings, rehearsal.effects, strict=True):
            mean = mean + (effects * units.spread(rng.standard_normal((*effects.shape[:-1], units.count)))).sum(0)
        outcome = family.simulated(dataset.outcome, mean, rehearsal.shape, rng)
        # A rare event may not occur at all, and nobody would analyse such a sample.
        if outcome.varies(known):
            return outcome
    raise InputError("The fitted model gives the same outcome in every row, so there is nothing to rehearse.")
