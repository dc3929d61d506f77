"""Notices on what the error target promises at the current threshold."""

import math

from miknock_core.design.battery import groups_of
from miknock_core.design.dataset import Dataset
from miknock_core.inference.families import family_of
from miknock_core.notices import Notice, note, warning
from miknock_core.selection.decision import Decision
from miknock_core.spec.settings import Settings
from miknock_core.spec.traits import DEFAULT_METHOD

LENIENT = 0.1  # false discoveries a candidate
FIRM = 0.7  # the threshold at which conditioned plausible values kept to the target in simulation


def target_notices(decision: Decision, settings: Settings, dataset: Dataset, older_rules: bool = False) -> list[Notice]:
    notices, decision = [], decision.wholes or decision  # a battery is one candidate
    if dataset.with_sampling_level().groupings and not settings.traits.respects_clusters:
        notices.append(warning("target.ignores_clusters", method=settings.method, instead=DEFAULT_METHOD))
    if not settings.traits.knows_family and family_of(dataset.outcome).counts:
        notices.append(warning("outcome.linear_selection", method=settings.method, instead=DEFAULT_METHOD))
    if (pfer := settings.with_target().pfer) is not None and settings.traits.controls_errors:
        if pfer < 1:
            notices.append(warning("target.below_one", pfer=pfer))
        elif pfer >= LENIENT * len(decision.selected):
            notices.append(note("target.lenient", pfer=pfer, candidates=len(decision.selected)))
    if dataset.outcomes.shape[1] > 1 and settings.traits.controls_errors:
        notices.append(_on_plausible_values(decision, settings, dataset))
    if settings.fdr is not None and not decision.selected.any():
        notices.append(_why_nothing(decision, settings.fdr, older_rules))
    return notices


def _on_plausible_values(decision: Decision, settings: Settings, dataset: Dataset) -> Notice:
    weak = decision.selected & ~decision.by_term & (decision.proportion < FIRM) & (settings.fdr is None)
    names = [group.name for group, doubtful in zip(groups_of(dataset), weak, strict=True) if doubtful]
    return (warning if names else note)("target.plausible_values", *names, firm=FIRM)


def _why_nothing(decision: Decision, fdr: float, older_rules: bool) -> Notice:
    needed, candidates = math.ceil(1 / fdr - 1e-9), len(decision.proportion)
    steady = int((decision.proportion >= 0.9).sum())
    if candidates < needed:
        return warning("target.few_candidates", fdr=fdr, needed=needed, candidates=candidates)
    if steady < needed:
        return warning("target.few_steady", fdr=fdr, needed=needed, steady=steady)
    if not older_rules:
        return warning("target.knockoffs_intervene", fdr=fdr, steady=steady)
    return warning("target.knockoffs_rank_high", fdr=fdr, steady=steady, best=math.ceil(2 / fdr - 1e-9) - 1)
