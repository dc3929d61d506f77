"""What each variable and found term of a run had to pass, read from the run itself. `models.after_selection` uses it.

The cut is the |z| at which a candidate is as likely to be selected as not. A probit of the candidates' proportions on
their |z| gives it, so it follows the threshold, the error target and the method. Among few candidates the probit is
noisy, so the cut never lies so low that more would pass by chance than the error target lets through.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from miknock_core.base.arrays import Array
from miknock_core.design.terms import Find
from miknock_core.models.after_selection import OPEN, Hurdle, Hurdles, normal_score
from miknock_core.models.model import Estimates, remembered
from miknock_core.selection.decision import Decision, tally
from miknock_core.settings.settings import DEFAULT_PFER

SPREAD = 0.35  # in standard errors: how gradually the proportion rises around the cut
LAPSES = 0.01  # the share of candidates whose proportion does not follow their z, as when two stand for each other
DOUBT = 0.7  # how far the cut may lie from that of a Wald test at the same error target
CUTS = np.linspace(0, 6, 121)
IN_REACH = 0.05  # the proportion from which a candidate tells something about the cut
CAUTION = 0.08  # added to the cut, since one that is too low overstates the findings that are due to chance
SLACK = 0.1  # a variable that was selected cannot have been far below its cut
UNTESTED = Hurdle((), np.nan, OPEN)


def contenders(decision: Decision) -> tuple[str, ...]:
    """The candidates that come near being selected. They do not follow the slider, so one fit serves all of it."""
    layer, settings = decision.first_layer.evidence, decision.settings
    runs = tally(layer.w, settings.with_target(pfer=max(settings.pfer or 0, DEFAULT_PFER)))
    near = (runs.by_imputation.mean(0) >= IN_REACH) | layer.in_terms
    return decision.names_of(near[decision.evidence.homes] if decision.wholes else near)


def hurdles_of(
    decision: Decision, finds: Sequence[Find], own: Estimates, wider: Estimates | None, held_out: bool
) -> Hurdles:
    """`own` is the selected model, and `wider` that of the `contenders`. The `finds` were not declared."""
    layer = decision.first_layer
    fits = (own if chosen else wider for chosen in layer.selected)
    tests = [_test(fit, name) if fit else UNTESTED for fit, name in zip(fits, layer.evidence.names, strict=True)]
    scores = normal_score(np.array([test.p_value for test in tests]))
    entered_by_term = layer.evidence.in_terms & (layer.settings.fdr is None)
    cut = OPEN if held_out else _cut(layer, np.where(layer.evidence.in_terms, np.nan, scores))
    cuts = np.where(entered_by_term, OPEN, np.fmin(cut, scores + SLACK))
    variables = (replace(tests[j], cut=float(cuts[j])) for j in np.flatnonzero(layer.selected) if tests[j].places)
    return (*variables, *_of_terms(finds, own, held_out))


@remembered
def _joint_p_value(estimates: Estimates, places: tuple[int, ...]) -> float:
    return estimates.p_value(list(places))


@remembered
def _test(estimates: Estimates, name: str) -> Hurdle:
    """Of the average slopes of a variable, a scale or a battery's items. Its cut is yet to be found."""
    members = next((battery.items for battery in estimates.batteries if battery.name == name), (name,))
    terms = [column.term for column in estimates.columns]
    places = [k for k, term in enumerate(terms) if k and term.kind == "main" and term.name in members]
    to_average = _to_average(estimates)
    if np.count_nonzero(to_average[places]) == len(places):
        return Hurdle(tuple(places), estimates.p_value(places), OPEN)
    test = Hurdle(tuple(places), _averaged(estimates).p_value(places), OPEN)
    if np.isnan(test.p_value):
        return test
    betas, contrasts = np.array([fit.beta for fit in estimates.fits.each]), to_average[places]
    covariance = np.mean([fit.covariance for fit in estimates.fits.each], axis=0) + np.cov(betas.T, ddof=0)
    precision, slopes = np.linalg.pinv(contrasts @ covariance @ contrasts.T, hermitian=True), contrasts @ betas.mean(0)
    shared = contrasts @ covariance[:, places] / np.sqrt(covariance.diagonal()[places])
    correlations = np.sqrt(np.einsum("ap,ab,bp->p", shared, precision, shared)).clip(1e-9, 1)
    roots = slopes @ precision @ shared / correlations * np.sqrt(test.statistic / (slopes @ precision @ slopes + 1e-12))
    return replace(test, leans={k: (float(t), float(r)) for k, t, r in zip(places, roots, correlations, strict=True)})


@remembered
def _averaged(estimates: Estimates) -> Estimates:
    return estimates.recoded(_to_average(estimates))


@remembered
def _to_average(estimates: Estimates) -> Array:
    """The matrix that gives the coefficients if each curve and product is made uncorrelated with its parents.

    That is how the selection sees them, so no variable's origin or reference level matters.
    """
    terms = [column.term for column in estimates.coding.columns]
    matrix = np.eye(len(terms))
    if bends := dict.fromkeys(term for term in terms if term.kind in ("curve", "interaction")):
        gram = estimates.design.moments(0, estimates.positions).total
        for bend in bends:
            own = [k for k, term in enumerate(terms) if term == bend]
            base = [k for k, term in enumerate(terms) if not k or (term.kind == "main" and term.name in bend.parents)]
            matrix[np.ix_(base, own)] = np.linalg.solve(gram[np.ix_(base, base)], gram[np.ix_(base, own)])
    return np.kron(matrix, np.eye(estimates.design.predictors))


def _cut(layer: Decision, scores: Array) -> float:
    settings, selected = layer.settings, int(layer.selected.sum())
    if settings.fdr is not None:
        allowed, chances = settings.fdr * max(selected, 1), layer.selected.astype(float)
        most = allowed
    else:
        assert settings.pfer is not None and settings.threshold is not None
        allowed, chances = settings.pfer, ndtr(ndtri(layer.proportion) - ndtri(min(settings.threshold, 0.99)))
        most = allowed * max(0.5 / settings.threshold, 1)
    usual, lowest = (float(normal_score(min(n / (len(scores) - selected + n), 0.9))) for n in (allowed, most))
    known = ~np.isnan(scores)
    passing = LAPSES + (1 - 2 * LAPSES) * ndtr((scores[known] - CUTS[:, None]) / SPREAD)
    fit = np.log(passing) @ chances[known] + np.log1p(-passing) @ (1 - chances[known])
    cut = float(CUTS[np.argmax(fit - ((CUTS - usual) / DOUBT) ** 2 / 2)])
    return CAUTION + (max(cut, lowest) if settings.traits.controls_errors else cut)


def _of_terms(finds: Sequence[Find], own: Estimates, held_out: bool) -> Iterator[Hurdle]:
    """The search tested a term in its own way. Given what that differs by, the refit passed with the same margin."""
    for find in finds:
        if places := tuple(k for k, column in enumerate(own.columns) if column.term.identity == find.term.identity):
            p = _joint_p_value(own, places)
            margin = max(normal_score(find.p_value) - normal_score(find.level), 0)
            yield Hurdle(places, p, OPEN if held_out else float(normal_score(p) - margin))
