"""The default method: whiten by the outcome's own model, hold its terms fixed, and draw masked knockoffs."""

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.notices import Notice, note, warning, wording
from miknock_core.base.phrases import Columns, listing
from miknock_core.design.batteries import groups_of
from miknock_core.models.families import family_of
from miknock_core.selection.masked.columns import filled_parts, main_parts
from miknock_core.selection.masked.layer import Layer, LayerColumns, compared
from miknock_core.selection.masked.whitened import whitened
from miknock_core.selection.problem import ENOUGH_TO_FLIP, KnockoffSample, Problem, SetUp, Statistics

PLAINLY_EVEN = 0.8  # of the evidence that counts as uneven; 30% gaps move it by up to about 0.1 between imputations


class Groundwork:
    """All that is done with the imputed cells hidden: the coding, the filled columns and the outcome's own model."""

    def __init__(self, problem: Problem) -> None:
        self.order: Array | slice = slice(None)
        if problem.units(enough=ENOUGH_TO_FLIP).count == problem.rows:  # clusters are quicker to sum as they stand
            # Rows with equally many gaps take the same turns through a draw's loops, which a processor then foresees.
            widths = np.array([variable.width for variable in problem.variables], np.float32)
            self.order = np.argsort(problem.missing @ widths, kind="stable")
            problem = problem.take(self.order)
        candidates = problem.positions("candidate")
        layers = [[[j] for j in candidates]]
        if problem.batteries:
            layers.append([[j for j in candidates if problem.variables[j].name in g.items] for g in groups_of(problem)])
        filled = filled_parts(problem, main_parts(problem), problem.terms)
        self.whites, self.converged = whitened(problem, filled, stretched=True), filled.converged
        # The items' columns and any batteries', for each linear predictor.
        self.layers = [[LayerColumns(groups, filled, white) for white in self.whites] for groups in layers]


class Masked:
    graph_density: float | None = None

    @classmethod
    def based_on(cls, first: Problem) -> SetUp:
        """For all imputations of the data of which this is the first.

        An imputation reaches the groundwork only by the covariances that fill the gaps. Those hardly move the variance
        components, so the first one's serves for all. But they do move any precisions of single rows, and that noise
        must average out over the imputations, and show in the Monte Carlo error. So must a doubt whether they are even.
        """
        if not family_of(first.outcome).gaussian:
            return cls
        groundwork = Groundwork(first)
        shared = groundwork.whites[0].unevenness < PLAINLY_EVEN
        return lambda problem, rng: cls(problem, rng, groundwork if shared or not problem.imputation else None)

    def __init__(self, problem: Problem, rng: np.random.Generator, groundwork: Groundwork | None = None) -> None:
        groundwork = groundwork or Groundwork(problem)
        values, whites = problem.values[groundwork.order], groundwork.whites
        seeds = rng.integers(2**63, size=2).tolist()
        # With one seed, a unit has the same sign for all linear predictors, so that their knockoffs vary together.
        self.layers = [
            [Layer(own, values, problem.variables, white, seed) for own, white in zip(each, whites, strict=True)]
            for each, seed in zip(groundwork.layers, seeds, strict=False)
        ]
        self.items, white = self.layers[0][0], whites[0]
        self._notices, tested = [], self.items.tested
        if untested := [problem.variables[j].name for j in problem.positions("candidate") if j not in tested]:
            units = "clusters" if self.items.enough_rows else "rows"
            self._notices.append(warning(say_untestable, *untested, units=units))
        if self.items.pairs is not None and self.items.pairs.sampler.shrunk:
            self._notices.append(warning(say_shrunk_covariance, units="rows"))
        if white.uneven:
            self._notices.append(note(say_uneven_spread))
        doubts = {
            say_few_clusters: any(problem.level_of(j) in white.crowded for j in tested),
            say_fill_stalled: not groundwork.converged,
            say_working_model_stalled: not white.converged,
        }
        self._notices += [warning(code) for code, applies in doubts.items() if applies]

    def run(self, rng: np.random.Generator, draw: int) -> Statistics:
        items = compared(self.layers[0], rng, draw)
        if len(self.layers) == 1:
            return items
        wholes = compared(self.layers[1], rng, draw)
        return Statistics(items.w, items.similarity, items.converged and wholes.converged, wholes.w)

    def sample(self, rng: np.random.Generator) -> KnockoffSample | None:
        if self.items.pairs is None:
            return None
        originals, knockoffs = self.items.pairs.draw(rng, self.items.draws.dealt(rng)[0])
        owners = np.repeat(self.items.places, np.diff(self.items.starts))
        return KnockoffSample(originals.T.copy(), knockoffs.T.copy(), owners, second_order=True)

    def notices(self) -> list[Notice]:
        return self._notices


@wording("selection.untestable")
def say_untestable(columns: Columns, units: str) -> str:
    return (
        f"There are too few {units} to test {listing(columns, len(columns))}: not being selected says nothing here. "
        "To have a variable in the model all the same, make it always kept."
    )


@wording("selection.shrunk_covariance")
def say_shrunk_covariance(_: Columns, units: str) -> str:
    return (
        f"There are fewer than two {units} for each dummy column measured at that level, so their "
        "knockoffs come from a shrunk covariance: power is low and the error target less certain to hold."
    )


@wording("selection.few_clusters")
def say_few_clusters(_: Columns) -> str:
    return (
        "There are fewer than two clusters for each column measured at their level, so those candidates are tested "
        "with little power, and the error target is less certain to hold. Make the ones you need always kept."
    )


@wording("selection.working_model_stalled")
def say_working_model_stalled(_: Columns) -> str:
    return (
        "The outcome's model on all candidates, which weights the rows for selection, stopped before converging. "
        "The error target is less certain to hold. Merging rare levels may help."
    )


@wording("selection.uneven_spread")
def say_uneven_spread(_: Columns) -> str:
    return "The outcome's spread varies with the predictors, so the selection gave the noisier rows less weight."


@wording("selection.fill_stalled")
def say_fill_stalled(_: Columns) -> str:
    return (
        "The model that fills the gaps of cluster-level variables for selection stopped before converging. "
        "Leaving out those that most clusters lack may help."
    )
