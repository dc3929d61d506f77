"""The Methods of a manuscript, in up to three paragraphs. `methods` has the technical account, for the appendix."""

from miknock_core.analysis.explaining import through_a_link
from miknock_core.analysis.result import Result
from miknock_core.base.phrases import counted, joined
from miknock_core.models.sample import DESIGN_BASED
from miknock_core.reporting.subjects import methods
from miknock_core.reporting.subjects.effect_numbers import plain_scale
from miknock_core.reporting.subjects.methods_selection import description_of, exposure_sentences, rule_sentences
from miknock_core.reporting.subjects.selection import KINDS_SOUGHT, target_phrase
from miknock_core.reporting.text import optional


def manuscript_methods(result: Result) -> list[str]:
    """The data with their gaps, the selection, and the model. It states only what a stored run has on record."""
    parts = ([*methods.data_sentences(result), *_gaps(result)], _selection(result), _model(result))
    return [" ".join(filter(None, sentences)) for sentences in parts if sentences]


def _gaps(result: Result) -> list[str]:
    data, sentences = result.dataset, []
    if result.fills.shape[1] > data.imputed_outcomes:
        how = f"from {description_of(result.settings).gap_model}"
        if result.settings.traits.chained:
            known = ["the outcome", "the other variables"]
            known += ["the auxiliary variables"] * any(v.role == "auxiliary" for v in data.variables)
            known += ["the clustering"] * bool(data.groupings)
            how = f"by chained equations (van Buuren and Groothuis-Oudshoorn, 2011) that drew on {joined(known)}"
        times = counted(len(result.fills), "time")
        sentences.append(f"Missing values of the predictors, assumed missing at random, were imputed {times} {how}.")
    if imputed := methods.outcome_sentences(result):
        return [*sentences, *imputed]
    if without := int((~data.modelled).sum()):
        given = "the predictors" + " and the cluster's observed outcomes" * bool(result.model.random)
        sentences.append(
            f"The model leaves out another {counted(without, 'row')} without an outcome, and so assumes that the "
            f"outcome is missing at random, given {given}."
        )
    return sentences


def _selection(result: Result) -> list[str]:
    if (decision := result.decision) is None:
        return []
    settings, evidence = result.settings, decision.evidence
    runs = counted(evidence.w.shape[0] * evidence.w.shape[1], "run")
    sentences = [f"We selected variables by the method '{settings.method}', which controls no error rate."]
    if settings.traits.controls_errors:
        sentences = [
            "We selected variables with model-X knockoffs (Candès et al., 2018), by the method "
            f"'{settings.method}'{description_of(settings).source}.",
            "Each candidate competed with an artificial copy that had the same correlations with the other candidates "
            f"but no effect on the outcome, in {runs} with fresh copies.",
        ]
    if result.dataset.groupings:
        sentences.append(
            f"The selection {'allowed for' if settings.traits.respects_clusters else 'ignored'} the clusters."
        )
    if evidence.batteries:
        sentences.append(f"Batteries of items ({joined(b.name for b in evidence.batteries)}) were tested as wholes.")
    if result.shape.tried:
        found = (
            counted(len(result.shape.finds), "term") + ", whose variables were kept" if result.shape.finds else "none"
        )
        sentences.append(
            f"A search among {result.shape.tried:,} possible {KINDS_SOUGHT[bool(result.dataset.groupings)]}, at a "
            f"level that makes 0.1 false terms expected, found {found}."
        )
    sentences += [*rule_sentences(decision, with_terms=False), *exposure_sentences(result)[:1]]
    if result.planned is not None:
        sentences.append(f"This rule was chosen after a first analysis at {target_phrase(result.planned)}.")
    return sentences


def _model(result: Result) -> list[str]:
    model, sentences = result.model, methods.fit_sentences(result)
    if model.random_slopes:
        sentences.append(f"The effect of {joined(model.random_slopes)} varied between clusters.")
    sentences += methods.design_sentences(result)[:2] if model.errors in DESIGN_BASED else [_errors(result)]
    if model.pooled > 1:
        values = result.dataset.outcome.versions
        each = f", each with one of the {values} plausible values," * (values > 1)
        sentences.append(f"The {model.pooled} fits{each} were pooled by Rubin's rules (Rubin, 1987).")
    if result.effects is not None and (through_a_link(result.estimates) or model.entangled):
        sentences.append(f"Differences in {plain_scale(result).predicted} are average marginal effects.")
    if result.fitted_after_selection and result.selected:
        sentences.append(
            "Confidence intervals (CI) and p-values of the selected variables allow for their selection (Weinstein et "
            "al., 2013), but the point estimates of weak effects may still be too large."
        )
    return [*sentences, methods.software_sentence(result)]


def _errors(result: Result) -> str:
    if result.model.errors != "robust":
        return "Standard errors are model-based."
    if result.model.crossed_units:
        return "Standard errors are robust to two-way clustering (Cameron et al., 2011)."
    clustered = bool(result.dataset.random or result.dataset.sampling_units)
    units = optional(" by {}", joined(result.settings.units)) if result.dataset.sampling_units else ""
    rare = any(notice.code == "model.modelled_errors" for notice in result.model.notices)
    return (
        f"Standard errors are {'cluster-' * clustered}robust{units}, with a correction for small samples (Bell and "
        f"McCaffrey, 2002){', or model-based where too few observations bore on a coefficient' * rare}."
    )
