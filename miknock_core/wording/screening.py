"""What screening finds before a job."""

from miknock_core.wording.doors import hint
from miknock_core.wording.phrases import Columns, counted, listing

_EXACT = 0.995
_LOOK_LIKE = "Candidates that look like {}: {}. If they are, give them that role or leave them out."
_NEAR = "Column '{}' nearly is the outcome ({}). If it measures the same thing, leave it out."


def missing_code(columns: Columns, codes: Columns, shown: Columns, rows: int) -> str:
    typed = f"{columns[0]}=" + ",".join(f'"{code}"' if "," in code else code for code in codes)
    return (
        f"Column '{columns[0]}': {listing(shown)} may mean missing ({counted(rows, 'row')}), and is "
        f"analysed as an answer. If it does, declare it{hint('missing', typed)}."
    )


def some_plausible_values(columns: Columns, used: int) -> str:
    return (
        f"The outcome uses {used} of the {len(columns)} plausible values '{columns[0]}' to "
        f"'{columns[-1]}', so its standard errors miss some of the test's own error. Name all of them."
    )


def ids_repeat(columns: Columns) -> str:
    return (
        f"The same ids of '{columns[1]}' occur under different values of '{columns[0]}', and count as one cluster. "
        "If they are different clusters, name both columns as the cluster id."
    )


def like_weights(columns: Columns) -> str:
    return _LOOK_LIKE.format("sampling weights or replicates, or the strata or units of a sample", listing(columns))


def like_ids(columns: Columns) -> str:
    return _LOOK_LIKE.format("ids", listing(columns))


def plausible_predictors(columns: Columns) -> str:
    return (
        f"Plausible values among the predictors: {listing(columns)}. They are draws of a score, usually from the "
        "same test as the outcome, and would crowd out the other predictors. Leave them out unless that is meant."
    )


def like_outcome(columns: Columns, correlation: float) -> str:
    return _NEAR.format(columns[0], f"correlation {correlation:.2f}")


def gives_outcome(columns: Columns) -> str:
    return _NEAR.format(columns[0], "the outcome follows from it")


def follows_outcome(columns: Columns) -> str:
    return _NEAR.format(columns[0], "it follows from the outcome")


def determined(columns: Columns, explained: float, task: str, battery: bool = False) -> str:
    target, *sources = columns
    how = "is determined" if explained > _EXACT else f"is almost determined ({explained:.0%} of its variance)"
    harm = "Knockoffs cannot tell them apart, so all may be missed"
    if task == "fit":
        harm = "The model cannot tell their effects apart"
    others = f"'{sources[0]}'" if len(sources) == 1 else "those it comes from"
    leave = f"Test them as one battery{hint('groups')}, or leave" if battery else "Leave"
    return f"Column '{target}' {how} by {listing(sources)}. {harm}. {leave} out '{target}' or {others}."


def between_levels(columns: Columns) -> str:
    return (
        f"Constant within groups inside the clusters, as a class is within a school: {listing(columns)}. "
        "A model without that level overstates the evidence for such variables, and the error target may not hold for "
        "them. Leave them out, or make those groups the clusters, nested in the present ones."
    )


def stray_entries(columns: Columns, clusters: Columns) -> str:
    return (
        f"Column '{columns[0]}' is constant within all but {counted(len(clusters), 'cluster')} "
        f"({listing(clusters, 3)}), so it counts as a variable of the rows. "
        "If it describes the cluster, correct those entries."
    )


def rare_changes(columns: Columns, clusters: int) -> str:
    return (
        f"Column '{columns[0]}' changes within only {counted(clusters, 'cluster')}. It counts as a variable of the "
        "rows, which is right unless those changes are slips."
    )


def mostly_missing(columns: Columns, share: float) -> str:
    return (
        f"Column '{columns[0]}' is missing in {share:.0%} of the rows, so what is found about it rests "
        "mostly on imputation. Consider leaving it out."
    )


def not_normal(columns: Columns, shape: str) -> str:
    return (
        f"Column '{columns[0]}' is {shape} and has gaps, so a normal model may impute impossible values. "
        f"Predictive mean matching{hint('pmm')} draws observed ones."
    )


def rare_levels(columns: Columns, levels: Columns, rows: tuple[int, ...], mergeable: bool) -> str:
    each = (f"'{level}' ({counted(count, 'row')})" for level, count in zip(levels, rows, strict=True))
    shown = listing(each, 4, quote="")
    advice = (
        "Merge them with other levels, or leave the column out." if mergeable else "Consider leaving the column out."
    )
    return f"Column '{columns[0]}' has rare levels, whose effects will be imprecise: {shown}. {advice}"


def likewise(columns: Columns, kind: str) -> str:
    return f"The same finding ({kind}) holds for {listing(columns, 100)}."
