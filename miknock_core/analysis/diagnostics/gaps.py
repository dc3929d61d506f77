"""Checks of the gaps: how much is missing and where, and how much information that costs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from miknock_core.analysis.diagnostics.check import Check, Observation, Words, all_clear, concern, worst_first
from miknock_core.analysis.result import Result
from miknock_core.base.arrays import Array
from miknock_core.base.limits import MAX_IMPUTATIONS_TIMES_DRAWS
from miknock_core.base.phrases import Columns, counted, joined, listing

MUCH, MOST = 0.5, 0.8  # of one variable
MUCH_OVERALL = 0.35
MANY_WITHOUT_OUTCOME = 0.2
PATTERNS_SHOWN = 10

WOBBLE = 0.05  # the coefficient of variation of a standard error, from seed to seed, that we aim at
TOLERATED_WOBBLE = 0.1  # the fractions are rough themselves, and we look at the largest of many
MOSTLY_IMPUTED = 0.7
INFORMATION = "Missing information"

Fraction = tuple[str, float]  # a variable, and its fraction of missing information


def check_missing(result: Result) -> Check | None:
    """How much is missing, and in which patterns."""
    data = result.dataset
    gaps, unused = np.isnan(data.values)[data.modelled], int((~data.modelled).sum())
    if not gaps.any() and not unused:
        return None
    names = np.array([v.name for v in data.variables], object)
    counts = gaps.sum(0)
    variables = pd.DataFrame({"variable": names, "missing": counts, "share": counts / len(gaps)})
    variables = worst_first(variables[counts > 0], "share")
    modelled = np.array([v.role != "auxiliary" for v in data.variables], bool)
    concerns = [*_amounts(variables[variables["variable"].isin(names[modelled])], gaps[:, modelled])]
    concerns += _never_together(gaps[:, modelled], names[modelled])
    if unused > MANY_WITHOUT_OUTCOME * len(data.values):
        concerns.append(concern(say_without_outcome, share=unused / len(data.values)))
    fine = all_clear(say_complete)
    if len(variables):
        worst, share = variables["variable"][0], variables["share"][0]
        fine = all_clear(
            say_some_gaps,
            gappy=len(variables),
            total=len(names),
            worst=worst,
            share=share,
            whole=1 - gaps.any(1).mean(),
        )
    tables = {"patterns": _patterns(gaps, names), "variables": variables}
    legend = f"The most frequent patterns of gaps, up to {PATTERNS_SHOWN}, in the rows with an outcome."
    return Check("missing", "Missing values", concerns or [fine], tables, legend)


def say_without_outcome(_: Columns, share: float) -> Words:
    return Words(
        f"{share:.0%} of the rows have no outcome, and are not in the model.",
        "Compare the rows with and without an outcome before you generalise to all of them.",
    )


def say_complete(_: Columns) -> Words:
    return Words("Nothing is missing in the rows with an outcome.")


def say_some_gaps(_: Columns, gappy: int, total: int, worst: str, share: float, whole: float) -> Words:
    return Words(
        f"{counted(gappy, 'variable')} of {total} had gaps, '{worst}' the most ({share:.1%}); {whole:.0%} of the rows "
        "are complete. Imputation copes with this much if the gaps depend only on what was observed, which no check "
        "can confirm."
    )


def _amounts(variables: pd.DataFrame, gaps: Array) -> Iterator[Observation]:
    if sparse := tuple(variables["variable"][variables["share"] > MUCH]):
        worst = float(variables["share"].max())
        yield concern(say_mostly_missing, *sparse, serious=worst > MOST, share=worst)
    if gaps.size and gaps.mean() > MUCH_OVERALL:
        yield concern(say_much_missing, share=gaps.mean())


def say_mostly_missing(names: Columns, share: float) -> Words:
    return Words(
        f"More than half of {listing(names)} is missing (up to {share:.0%}), so the result for such a variable "
        "rests mostly on the imputation model.",
        "If the question did not apply to those rows, give them a level of their own in the file. Otherwise "
        "add auxiliary variables that predict it, or ignore it.",
    )


def say_much_missing(_: Columns, share: float) -> Words:
    return Words(
        f"Over {MUCH_OVERALL:.0%} of the predictors' values are missing, which costs power.",
        "Rehearse the run to see the false discoveries and power to expect with these gaps.",
    )


def _never_together(gaps: Array, names: Array) -> Iterator[Observation]:
    gappy = gaps.any(0)
    seen = (~gaps[:, gappy]).astype(np.float32)
    together = seen.T @ seen
    somewhere = np.diag(together) > 0
    pairs = names[gappy][np.argwhere(np.triu(together == 0, 1) & somewhere & somewhere[:, None])]
    if len(pairs):
        yield concern(say_never_together, *dict.fromkeys(pairs.ravel()), first=tuple(pairs[0]), pairs=len(pairs))


def say_never_together(_: Columns, first: Columns, pairs: int) -> Words:
    others = f" (nor are {counted(pairs - 1, 'other pair')})" if pairs > 1 else ""
    return Words(
        f"{listing(first)} are never observed in the same row{others}, as with rotated questionnaires. The "
        "data cannot tell how such variables relate, so their effects, held fixed for each other, are assumed.",
        "Analyse each form of the questionnaire alone, or keep one variable of each such pair.",
    )


def _patterns(gaps: Array, names: Array) -> pd.DataFrame:
    packed = np.packbits(np.column_stack([gaps, np.zeros(len(gaps), bool)]), axis=1)
    keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}").ravel()
    _, examples, rows = np.unique(keys, return_index=True, return_counts=True)
    common = np.argsort(-rows, kind="stable")[:PATTERNS_SHOWN]
    return pd.DataFrame(
        {
            "missing_variables": [joined(names[gaps[row]]) or "(none)" for row in examples[common]],
            "rows": rows[common],
            "share": rows[common] / len(gaps),
        }
    )


@dataclass(frozen=True)
class GapMap:
    columns: Array  # the positions of those with gaps, the most first
    rates: Array  # (columns,) the share that is missing
    blocks: Array  # (columns, blocks) the same in consecutive blocks of rows
    overall: float  # the share of all cells
    complete: float  # the share of the rows without a gap


def by_gaps(gaps: Array) -> Array:
    """The positions of the columns with gaps, the most first."""
    counts = gaps.sum(0)
    return np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]


def gap_map(gaps: Array, blocks: int) -> GapMap:
    columns, rates = by_gaps(gaps), gaps.mean(0)
    by_block = np.transpose([block.mean(0) for block in np.array_split(gaps[:, columns], min(blocks, len(gaps)))])
    return GapMap(columns, rates[columns], by_block, float(rates.mean()), float(1 - gaps.any(1).mean()))


def imputations_needed(fmi: Array) -> Array:
    """With m imputations a standard error varies by about fmi / sqrt(2 (m - 1)) of itself."""
    return np.ceil(1 + (fmi / WOBBLE) ** 2 / 2 - 1e-9).astype(int)


def check_information(result: Result) -> Check | None:
    """The fraction of missing information, and whether the imputations are enough for it."""
    model, missing = result.model, _missing_rates(result)
    if any(missing.values()) and len(result.fills) == 1:
        return Check(
            "information",
            INFORMATION,
            [concern(say_single_imputation, serious=True, changes={"imputations": 10}, more=10)],
        )
    table = model.labelled[["variable", "level", "fmi"]].assign(of_gaps=_of_gaps(result, missing)).dropna()
    if model.pooled < 2 or table.empty:
        return None
    table = worst_first(table.assign(imputations_needed=imputations_needed(table["of_gaps"].to_numpy())), "fmi")
    largest = table["variable"][0], table["fmi"][0]
    tables = {"terms": table.drop(columns="of_gaps")}
    legend = (
        "FMI is the fraction of missing information. With the imputations needed, another seed would move the standard "
        f"error by about {WOBBLE:.0%}."
    )
    if not any(missing.values()):
        return Check("information", INFORMATION, [all_clear(say_no_gaps, largest=largest)], tables, legend)
    table = worst_first(table, "of_gaps")
    wobble = table["of_gaps"] / math.sqrt(2 * (model.pooled - 1))
    of_gaps = (table["variable"][0], table["of_gaps"][0]) if result.dataset.outcome.versions > 1 else None
    measured = {"largest": largest, "of_gaps": of_gaps, "imputations": model.pooled, "wobble": wobble[0]}
    concerns = []
    if unsteady := tuple(table["variable"][wobble > TOLERATED_WOBBLE]):
        changes = _more_imputations(result, int(table["imputations_needed"][0]))
        more = changes["imputations"]
        concerns.append(concern(say_too_few_imputations, *unsteady, changes=changes, more=more, aim=WOBBLE, **measured))
    if heavy := tuple(dict.fromkeys(table["variable"][table["of_gaps"] > MOSTLY_IMPUTED])):
        concerns.append(concern(say_mostly_imputed, *heavy))
    return Check(
        "information", INFORMATION, concerns or [all_clear(say_enough_imputations, **measured)], tables, legend
    )


def say_single_imputation(_: Columns, more: int) -> Words:
    remedy = f"Run again with {more} imputations"
    finding = "A single imputation cannot measure what the gaps cost, so the standard errors are too small."
    return Words(finding, f"{remedy}.", remedy)


def say_no_gaps(_: Columns, largest: Fraction) -> Words:
    return Words(
        f"{_largest_sentence(*largest)} It comes from the plausible values alone, so more imputations would "
        "change nothing."
    )


def _largest_sentence(name: str, fraction: float) -> str:
    return f"The largest fraction of missing information is {fraction:.0%}, for '{name}'."


def say_too_few_imputations(
    _: Columns, largest: Fraction, of_gaps: Fraction | None, imputations: int, wobble: float, more: int, aim: float
) -> Words:
    return Words(
        _wobble_sentence(largest, of_gaps, imputations, wobble),
        f"Before you publish, run again with {more} imputations, which bring that down to about {aim:.0%}.",
        f"Run again with {more} imputations",
    )


def _wobble_sentence(largest: Fraction, of_gaps: Fraction | None, imputations: int, wobble: float) -> str:
    said = _largest_sentence(*largest)
    if of_gaps is not None:
        said += (
            " That includes the plausible values, which more imputations cannot improve on. The gaps alone cost most "
            f"for '{of_gaps[0]}', about {of_gaps[1]:.0%}."
        )
    return f"{said} With {imputations} imputations, another seed would move its standard error by about {wobble:.0%}."


def say_mostly_imputed(names: Columns) -> Words:
    return Words(
        f"The gaps took most of the information on {listing(names)}: a fault in the imputation would matter.",
        "Auxiliary variables that predict the gaps would win some back.",
    )


def say_enough_imputations(
    _: Columns, largest: Fraction, of_gaps: Fraction | None, imputations: int, wobble: float
) -> Words:
    return Words(_wobble_sentence(largest, of_gaps, imputations, wobble))


def _missing_rates(result: Result) -> dict[str, float]:
    """Of the model's variables, in the model's rows."""
    data = result.dataset
    rows = data.modelled if result.held_out is None else data.modelled & result.held_out
    rates = np.isnan(data.values)[rows].sum(0) / max(rows.sum(), 1)
    in_model = result.model.variables
    own = {v.name: rate for v, rate in zip(data.variables, rates, strict=True) if v.name in in_model}
    return own | {data.outcome.name: float((~data.has_outcome)[rows].mean())}


def _of_gaps(result: Result, missing: dict[str, float]) -> Array:
    model = result.model
    if model.fmi_of_gaps is not None:
        return model.fmi_of_gaps
    fmi = model.coefficients["fmi"].to_numpy()
    if result.dataset.outcome.versions == 1:
        return fmi
    # One imputation a plausible value cannot separate the two; the share of a variable that is missing is a guide.
    return np.minimum(
        fmi, [missing.get(name, 0.0) + missing[result.dataset.outcome.name] for name in model.coefficients["variable"]]
    )


def _more_imputations(result: Result, needed: int) -> dict[str, int]:
    more = 10 * math.ceil(needed / 10)
    values = result.dataset.outcome.versions
    draws = min(result.settings.draws, MAX_IMPUTATIONS_TIMES_DRAWS // (more + values))
    return {"imputations": more} | ({"draws": draws} if draws < result.settings.draws else {})
