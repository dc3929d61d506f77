"""Small versions of the validation studies. Each safeguard is also taken out, to show that they would notice."""

from dataclasses import replace

import numpy as np
import pytest

from miknock_core.analysis.simulation.designs import options_for
from miknock_core.analysis.simulation.designs.sheet import DesignOptions
from miknock_core.analysis.simulation.store import MonteCarloStudy
from miknock_core.analysis.simulation.study import replicate
from miknock_core.analysis.simulation.summary import error_rates
from miknock_core.design.grouping import Grouping
from miknock_core.design.terms import NO_SHAPE
from miknock_core.design.variable import Outcome, Variable
from miknock_core.models import working
from miknock_core.selection import steps
from miknock_core.selection.masked import whitened
from miknock_core.selection.problem import Problem
from miknock_core.settings.settings import DEFAULT_PFER, Settings

pytestmark = pytest.mark.slow

DATA_SETS = 70  # enough for a standard error under 0.2, so that a PFER of 2.7 fails
GAPS = MonteCarloStudy(design="paper", options=DesignOptions(missing_rate=0.45), imputations=3, draws=1)


def complete(design, **options):
    options = options_for(design, missing_rate=0, **options)
    return MonteCarloStudy(design=design, options=options, imputations=1, draws=9)


def rates(study, count=DATA_SETS, method="masked"):
    records = [replicate(study, (number, (method,)))[method] for number in range(count)]
    return error_rates(records, Settings(method=method), [0.5]).iloc[0]


def exceeds(found):
    return found["pfer"] - 2 * found["pfer_se"] > DEFAULT_PFER


def assert_holds(study, least_tpr, method="masked"):
    found = rates(study, method=method)
    assert found["pfer_se"] < 0.22 and not exceeds(found) and found["tpr"] > least_tpr, found
    return found


def hide(monkeypatch, change):
    """Keep something from the selector. The imputations still see it."""
    original = Problem.of
    monkeypatch.setattr(Problem, "of", lambda *arguments: change(original(*arguments)))


def test_the_target_holds_with_many_gaps_and_only_with_masking(monkeypatch):
    assert_holds(GAPS, 0.8)
    hide(monkeypatch, lambda problem: replace(problem, missing=problem.missing & False))
    assert exceeds(rates(GAPS, 16))


def test_the_target_holds_with_clusters_and_only_if_they_are_known(monkeypatch):
    study = MonteCarloStudy(
        design="survey", options=DesignOptions(missing_rate=0.1, clusters=80), imputations=1, draws=9
    )
    assert_holds(study, 0.6)
    hide(monkeypatch, lambda problem: replace(problem, groupings=(), terms=()))
    assert exceeds(rates(study, 24))


@pytest.mark.parametrize(("design", "least_tpr"), [("growth", 0.93), ("local_effects", 0.85)])
def test_the_target_holds_with_dependent_rows_and_only_with_whole_units_flipped(monkeypatch, design, least_tpr):
    assert_holds(complete(design), least_tpr)
    monkeypatch.setattr(Problem, "units", lambda problem, *_, **__: Grouping.of_rows(problem.rows))
    assert exceeds(rates(complete(design), 12))


def test_the_target_holds_with_plausible_values_and_only_with_the_stretch(monkeypatch):
    study = complete("assessment", reliability=0.6).replace(draws=2)
    assert_holds(study, 0.6)
    monkeypatch.setattr(whitened, "_stretched", lambda values, *_: np.mean(values, 0))
    assert exceeds(rates(study, 12))


@pytest.mark.parametrize("design", ["life_course", "products"])
def test_the_target_holds_with_curves_and_products_and_only_with_the_search(monkeypatch, design):
    assert assert_holds(complete(design), 0.95)["real_terms"] > 1.5
    monkeypatch.setattr(steps, "find_shape", lambda *_, **__: NO_SHAPE)
    assert exceeds(rates(complete(design), 12))


def test_the_target_holds_for_a_rare_event_and_only_with_working_weights(monkeypatch):
    study, as_number = complete("rare_event", rows=8000), Variable("y", "continuous", "outcome")
    assert_holds(study, 0.9)
    hide(monkeypatch, lambda problem: replace(problem, outcome=Outcome.of(as_number, problem.outcome.values)))
    monkeypatch.setattr(working, "spread_of", lambda *_: working.Spread())  # or the residuals would give the weights
    monkeypatch.setattr(steps, "find_shape", lambda *_, **__: NO_SHAPE)
    assert exceeds(rates(study, 12))


def test_variables_that_seldom_change_are_found_by_their_variation_between_people():
    assert_holds(complete("panel", clusters=1000), 0.85)


@pytest.mark.parametrize("method", ["masked", "mi-seq", "mi-rwc"])
def test_the_target_holds_on_complete_unclustered_data(method):
    assert_holds(complete("paper").replace(draws=3), 0.95, method)
