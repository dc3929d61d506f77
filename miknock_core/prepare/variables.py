"""Each predictor by itself: checked on the rows analysed, with the proposals and findings that its values call for."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.doors import comma_list, hint
from miknock_core.base.errors import EmptyColumnError, InputError
from miknock_core.base.limits import MAX_LEVELS
from miknock_core.base.notices import Notice, note, warning, wording
from miknock_core.base.phrases import Columns, counted, joined, listing
from miknock_core.data.columns.missing import no_answers, zero_codes
from miknock_core.data.recoding import (
    Recoded,
    as_levels,
    as_numbers,
    column_levels,
    is_date,
    kind_of,
    recode,
    reference_of,
)
from miknock_core.data.table import Column, Table, number_text
from miknock_core.design.dataset import Dataset
from miknock_core.design.grouping import measured_at
from miknock_core.design.variable import Role, Variable
from miknock_core.prepare.findings import Finding, Remedy, is_kept, leave_out
from miknock_core.prepare.roles import columns_in_use, formula_sources, predictors_of
from miknock_core.prepare.sampling import SampledRows
from miknock_core.settings.declarations import Values
from miknock_core.settings.fields import NUMERIC_KINDS, READ_AS, Kind
from miknock_core.settings.settings import Settings

SAFE_SIZE = 1e60  # fourth powers of larger numbers, or of their inverses, leave the range of a float
ROUNDING = 1e-13


def read_predictor(
    table: Table, settings: Settings, name: str, role: Role, sample: SampledRows, has_outcome: Array
) -> tuple[Variable | None, Array, list[Notice]]:
    """The variable and its values. The variable is None if it does not vary in the rows with an outcome."""
    kind = modelled_kind(table, settings, name)
    column = checked_column(recode(table, settings, name, READ_AS.get(kind, kind)), sample.rows)
    level, filled = measured_at(column.values, sample.groupings)
    column = _spread(column, filled)
    if not varies(column.values[has_outcome]):
        state = "empty" if np.isnan(column.values[has_outcome]).all() else "constant"
        if role == "always":
            refusal = (
                f"Column '{name}' is {state} in the rows with an outcome, so it cannot be in the model. "
                "Take it out of the always-kept variables."
            )
            raise EmptyColumnError(refusal, name) if state == "empty" else InputError(refusal)
        return None, column.values, [warning(say_no_variation, name, state=state)]
    column = _settled(_seen_with_outcome(column, has_outcome), settings)
    reference, label = reference_of(column, settings), table.columns[name].label
    crossed = bool(level and sample.groupings[level - 1].crossed)
    variable = Variable(name, column.kind, role, column.levels, reference, label, level, crossed)
    return variable, column.values, list(column.notices)


@wording("preparing.no_variation")
def say_no_variation(columns: Columns, state: str) -> str:
    return f"Column '{columns[0]}' is {state} in the rows with an outcome, so it is left out."


def modelled_kind(table: Table, settings: Settings, name: str) -> Kind:
    guess = table.columns[name]
    kind = kind_of(table, settings, name)
    if kind != "identifier" and kind != "unusable":
        return kind
    if table.frame[name].nunique() < 2:
        return "nominal"  # constant or empty, which the caller reports
    if is_date(table, name):
        return "continuous"
    what = "looks like an identifier" if kind == "identifier" else "is not usable as it stands"
    reason = f" ({guess.reason.rstrip('.')})" if guess.reason else ""
    raise InputError(
        f"Column '{name}' {what}{reason}. Leave it out of the variables, "
        f"or give it a type if it is a real one{hint('types', f'{name}=KIND')}."
    )


def checked_column(column: Recoded, rows: Array) -> Recoded:
    """These rows of it, with the levels that occur there."""
    name, column = column.name, replace(column, values=column.values[rows])
    if column.levels:
        column = _present(column, column.counts())
    endless = [level for code, level in column.by_code.items() if np.isinf(code) and level in column.levels]
    if endless or np.isinf(column.values).any():
        raise InputError(
            f"Column '{name}' holds infinite values. "
            f"Correct them, or declare them missing{hint('missing', f'{name}=inf,-inf')}."
        )
    size = np.nanmax(np.abs(column.values), initial=0)
    if size > SAFE_SIZE or 0 < size < 1 / SAFE_SIZE:
        raise InputError(
            f"Column '{name}' has values of size {size:.3g}, too extreme to compute with. "
            "Rescale it, or declare the value missing if it is a code."
        )
    return column


def _present(column: Recoded, counts: Array) -> Recoded:
    return column if counts.all() else column.relevel([column.levels[k] for k in np.flatnonzero(counts)])


def varies(values: Array) -> bool:
    seen = values[~np.isnan(values)]
    return seen.size > 1 and bool(np.ptp(seen) > ROUNDING * np.abs(seen).max())


def _spread(column: Recoded, values: Array) -> Recoded:
    copied = int(np.isnan(column.values).sum() - np.isnan(values).sum())
    column = replace(column, values=values)
    if not copied:
        return column
    return column.noting(note(say_cluster_value_copied, column.name, cells=copied))


@wording("preparing.cluster_value_copied")
def say_cluster_value_copied(columns: Columns, cells: int) -> str:
    return (
        f"Column '{columns[0]}' is constant within clusters: {counted(cells, 'blank cell')} took the cluster's value."
    )


def _seen_with_outcome(column: Recoded, has_outcome: Array) -> Recoded:
    if column.kind == "continuous" or (counts := column.counts(has_outcome)).all():
        return column
    unseen = [column.levels[k] for k in np.flatnonzero(counts == 0)]
    return _present(column, counts).noting(warning(say_levels_without_outcome, column.name, levels=unseen))


@wording("preparing.levels_without_outcome")
def say_levels_without_outcome(columns: Columns, levels: Columns) -> str:
    return (
        f"Column '{columns[0]}': {listing(levels)} occurs only in rows without an outcome, "
        "so it is treated as missing there."
    )


def _settled(column: Recoded, settings: Settings) -> Recoded:
    """The type checked against the levels that are left. With two levels, the categorical types are one model."""
    name, count = column.name, len(column.levels)
    if column.kind == "continuous":
        return column
    if name in settings.pmm:
        raise InputError(
            f"Predictive mean matching is for continuous columns, and '{name}' is {column.kind}. "
            "Take it off that list, or change its type."
        )
    if column.kind == "binary" and count > 2:
        raise InputError(
            f"Column '{name}' is declared binary, but has {count} levels: {listing(column.levels)}. "
            "Declare the extra ones missing, merge levels, or choose another type."
        )
    if count > MAX_LEVELS:
        raise InputError(
            f"Column '{name}' has {count:,} levels, past the limit of {MAX_LEVELS}. If it is an id, make it the "
            "cluster id or ignore it; otherwise merge its levels, or declare it continuous if it is a quantity."
        )
    return replace(column, kind="binary") if count == 2 else column


# A variable's imputer and its reference level.

SKEWED = 1.0
PILED_AT_BOUND = 0.1
NOTABLE_GAPS = 0.02
RARE_REFERENCE_ROWS = 30
RARE_REFERENCE_SHARE = 0.01
MOST_BLANK = 0.1
TIMES_AS_COMMON = 5


def unnormal_shape(values: Array) -> str:
    """Why a normal model would fill these gaps with impossible values, or nothing."""
    seen = values[np.isfinite(values)]
    if len(seen) >= (1 - NOTABLE_GAPS) * len(values) or len(seen) < 3 or not 0 < np.ptp(seen) < 1e100:
        return ""
    deviations = (seen - seen.mean()) / seen.std()
    # Two standard errors of the skewness, sqrt(6 / n), above the threshold.
    if abs((deviations * deviations * deviations).mean()) > SKEWED + 2 * np.sqrt(6 / len(seen)):
        return "skewed"
    piled = max((seen == seen.min()).sum(), (seen == seen.max()).sum())
    return "bounded" if piled > max(PILED_AT_BOUND * len(seen), 5) else ""


def better_reference(counts: Array) -> int:
    """The commonest level if the first is rare, else 0. With two levels the comparison is the same either way."""
    if len(counts) < 3 or counts.max() < TIMES_AS_COMMON * counts[0]:
        return 0
    return int(counts.argmax()) if counts[0] < max(RARE_REFERENCE_ROWS, RARE_REFERENCE_SHARE * counts.sum()) else 0


def shape_findings(table: Table, settings: Settings) -> Iterator[Finding]:
    """Likely missing codes count as gaps here: they make no column skewed, and are never the reference."""
    for name in predictors_of(settings):
        kind, suspects = kind_of(table, settings, name), table.columns[name].suggested_missing
        if suspects and not is_kept(f"missing-code:{name}", settings):
            blanked = settings.model_copy(update={"missing": {name: (*settings.missing.get(name, ()), *suspects)}})
        else:
            blanked = settings
        if kind in NUMERIC_KINDS:
            # An auxiliary variable's fills are never analysed, and donors weaken what it tells of the others.
            if settings.traits.matches and name not in (*settings.pmm, *settings.auxiliary):
                yield from _shape(name, as_numbers(table, blanked, name).values)
        elif kind in ("ordinal", "nominal") and _reference_is_free(table, settings, name):
            yield from _rare_reference(name, {k: n for k, n in column_levels(table, blanked, name).items() if n})
    for name in settings.outcome:
        if kind_of(table, settings, name) == "nominal" and name not in settings.references:
            yield from _rare_reference(name, {k: n for k, n in column_levels(table, settings, name).items() if n})


def _reference_is_free(table: Table, settings: Settings, name: str) -> bool:
    """Many blanks may be a skipped question, and those count as the reference level."""
    taken = (*settings.references, *settings.auxiliary, *settings.not_asked)
    return name not in taken and bool(table.frame[name].isna().mean() <= MOST_BLANK)


def _shape(name: str, values: Array) -> Iterator[Finding]:
    if shape := unnormal_shape(values):
        remedy = Remedy("Use predictive mean matching", adds={"pmm": (name,)})
        yield Finding("skewed", note(say_not_normal, name, shape=shape), (remedy,))


@wording("screening.not_normal")
def say_not_normal(columns: Columns, shape: str) -> str:
    return (
        f"Column '{columns[0]}' is {shape} and has gaps, so a normal model may impute impossible values. "
        f"Predictive mean matching{hint('pmm')} draws observed ones."
    )


def _rare_reference(name: str, rows: dict[str, int]) -> Iterator[Finding]:
    if best := better_reference(np.array(list(rows.values()))):
        first, level = next(iter(rows)), list(rows)[best]
        notice = note(say_rare_reference, name, level=level, first=first, rows=rows[first])
        yield Finding("rare-reference", notice, (Remedy(f"Compare with {level}", {"references": {name: level}}),))


@wording("proposals.rare_reference")
def say_rare_reference(columns: Columns, level: str, first: str, rows: int) -> str:
    return (
        f"The reference level of '{columns[0]}', '{first}', has only {counted(rows, 'row')}, so every comparison with "
        f"it is imprecise. The commonest, '{level}', would serve better{hint('references', f'{columns[0]}={level}')}."
    )


# Missing codes, many gaps and rare levels.

MOSTLY = 0.5
RARE_ROWS = 10
RARE_SHARE = 0.02
SLIGHT_SHARE, SLIGHT_DEVIATIONS = 0.002, 6
TAIL_DEVIATIONS = 4  # for values that occur once each, however small the table


def missing_code_findings(table: Table, settings: Settings) -> list[Finding]:
    findings, predictors = [], set(predictors_of(settings))
    sources = [name for name in formula_sources(settings) if name in table.columns]
    for name in dict.fromkeys([*columns_in_use(table, settings), *sources]):
        if name in settings.replicate_weights:  # a -1 or a 99 among them is a weight like the others
            continue
        suspects, column = _open_suspects(table, settings, name), table.columns[name]
        marked = [code for code in suspects if code in no_answers(table, name)]
        unsure = {code: rows for code, rows in suspects.items() if code not in marked}
        slight = bool(unsure) and name in predictors and _change_little(table, settings, name, unsure)
        for kind, codes in (("labelled-code", marked), ("slight-code" if slight else "missing-code", list(unsure))):
            if codes:
                findings.append(_missing_code(kind, column, {code: suspects[code] for code in codes}))
        findings += _zero_codes(table, settings, name)
    return findings


def _change_little(table: Table, settings: Settings, name: str, rows: dict[str, int]) -> bool:
    """A word such as "Unknown" is a level with its own effect. A rare number near the others has little leverage."""
    if (values := table.numbers(name)) is None:
        return kind_of(table, settings, name) not in NUMERIC_KINDS and not re.search(r"\d", "".join(rows))
    if not any(map(_like_a_code, rows)):
        return True
    rare = sum(rows.values()) < SLIGHT_SHARE * table.frame[name].count()
    if not rare and max(rows.values()) > 1:
        return False
    codes = np.array([float(code) for code in table.columns[name].suggested_missing])
    rest = values[np.isfinite(values) & ~np.isin(values, codes)]
    reach = (SLIGHT_DEVIATIONS if rare else TAIL_DEVIATIONS) * rest.std()
    return all(abs(float(code) - rest.mean()) < reach for code in rows)


def _like_a_code(text: str) -> bool:
    """Round, of repeated digits, or the end of a type of numbers. An income of 1,057,448 is only large."""
    digits, size = re.sub(r"\D", "", text).strip("0"), abs(float(text))
    at_an_end = size >= 1e20 or abs(np.log2(size + 1) - round(np.log2(size + 1))) < 1e-4
    return len(digits) <= 3 or len(set(digits[:4])) <= 2 or bool(at_an_end)


def _zero_codes(table: Table, settings: Settings, name: str) -> Iterator[Finding]:
    """Of days of illness, none is 0. Of the age at the first child, it is no number."""
    column = table.columns[name]
    if not column.value_labels or table.numbers(name) is None or settings.types.get(name) in ("nominal", "binary"):
        return
    values = as_numbers(table, settings, name).values
    for code in zero_codes(np.unique(values[~np.isnan(values)]), column.value_labels):
        text, label = number_text(code), column.value_labels[code]
        if not settings.merges.get(name, {}).keys().isdisjoint((text, label)):
            continue
        merged: Values = {"merges": {name: settings.merges.get(name, {}) | {text: "0"}}}
        if kind_of(table, settings, name) not in NUMERIC_KINDS:
            merged = {"types": {name: "continuous"}} | merged
        remedies = Remedy("Count it as zero", merged), Remedy("Treat it as missing", adds={"missing": {name: (text,)}})
        notice = warning(say_zero_code, name, code=text, label=label, rows=int((values == code).sum()))
        yield Finding("zero-code", notice, remedies, f"It is the number {text}")


@wording("screening.zero_code")
def say_zero_code(columns: Columns, code: str, label: str, rows: int) -> str:
    return f"Column '{columns[0]}': {code} is labelled '{label}' ({counted(rows, 'row')}), and so may stand for zero."


def _missing_code(kind: str, column: Column, rows: dict[str, int]) -> Finding:
    codes, labels = tuple(rows), {number_text(code): label for code, label in column.value_labels.items()}
    shown = [f"{code} ({labels[code]})" if code in labels else code for code in codes]
    notice = warning(say_missing_code, column.name, codes=codes, shown=shown, rows=sum(rows.values()))
    remedy = Remedy(f"Treat {joined(shown)} as missing", adds={"missing": {column.name: codes}})
    return Finding(kind, notice, (remedy,), "It is a real value")


@wording("screening.missing_code")
def say_missing_code(columns: Columns, codes: Columns, shown: Columns, rows: int) -> str:
    typed = f"{columns[0]}={comma_list(codes)}"
    return (
        f"Column '{columns[0]}': {listing(shown)} may mean missing ({counted(rows, 'row')}), and is "
        f"analysed as an answer. If it does, declare it{hint('missing', typed)}."
    )


def _open_suspects(table: Table, settings: Settings, name: str) -> dict[str, int]:
    """The rows of each suggested code that is neither declared missing nor merged into an answer."""
    if not (codes := table.columns[name].suggested_missing):
        return {}
    if table.columns[name].kind == "continuous" and name not in settings.merges:
        values = as_numbers(table, settings, name).values
        return {code: rows for code in codes if (rows := int((values == float(code)).sum()))}
    column = as_levels(table, settings, name)
    counts = dict(zip(column.levels, column.counts().tolist(), strict=True))
    merged = {column.find(old) for old in settings.merges.get(name, {})}
    found = {code: counts[level] for code in codes if (level := column.find(code)) and level not in merged}
    return {code: rows for code, rows in found.items() if rows}


def distribution_findings(table: Table, dataset: Dataset, settings: Settings) -> list[Finding]:
    findings = []
    analysed = np.asfortranarray(dataset.values[dataset.has_outcome])
    for variable, values in zip(dataset.variables, analysed.T, strict=True):
        seen = values[~np.isnan(values)]
        gaps = 1 - len(seen) / len(values)
        if gaps > MOSTLY:
            notice = warning(say_mostly_missing, variable.name, share=gaps)
            findings.append(Finding("mostly-missing", notice, (leave_out(variable.name),)))
        if variable.categorical:
            counts = np.bincount(seen.astype(np.intp))
            findings += _rare_levels(table, settings, variable, counts)
    return findings


@wording("screening.mostly_missing")
def say_mostly_missing(columns: Columns, share: float) -> str:
    return (
        f"Column '{columns[0]}' is missing in {share:.0%} of the rows, so what is found about it rests "
        "mostly on imputation. Consider leaving it out."
    )


def _rare_levels(table: Table, settings: Settings, variable: Variable, counts: Array) -> list[Finding]:
    rare = np.flatnonzero((counts < 3) | (counts < min(RARE_ROWS, RARE_SHARE * counts.sum())))
    if not rare.size or variable.role == "auxiliary":
        return []
    merges, levels = merge_remedy(table, settings, variable, counts, rare), [variable.levels[k] for k in rare]
    notice = warning(say_rare_levels, variable.name, levels=levels, rows=counts[rare], mergeable=bool(merges))
    return [Finding("rare-levels", notice, (*merges, leave_out(variable.name)))]


@wording("screening.rare_levels")
def say_rare_levels(columns: Columns, levels: Columns, rows: tuple[int, ...], mergeable: bool) -> str:
    each = (f"'{level}' ({counted(count, 'row')})" for level, count in zip(levels, rows, strict=True))
    shown = joined(each, 4)
    advice = (
        "Merge them with other levels, or leave the column out." if mergeable else "Consider leaving the column out."
    )
    return f"Column '{columns[0]}' has rare levels, whose effects will be imprecise: {shown}. {advice}"


def merge_remedy(table: Table, settings: Settings, variable: Variable, counts: Array, rare: Array) -> list[Remedy]:
    """Ordered levels join their nearest common neighbour; unordered ones join each other."""
    common, name = np.setdiff1d(np.arange(len(counts)), rare), variable.name
    homes = np.arange(len(counts))
    if variable.kind == "ordinal" and len(common) > 1:
        homes[rare] = common[np.abs(rare[:, None] - common).argmin(1)]
    elif variable.kind == "nominal" and len(rare) > 1 and len(common):
        homes[rare] = rare[0]
    else:
        return []
    renamed: dict[str, str] = {}
    for home in np.flatnonzero(np.bincount(homes) > 1):
        members = [variable.levels[k] for k in np.flatnonzero(homes == home)]
        title = " or ".join(members) if len(members) < 4 else f"{members[0]} and {len(members) - 1} others"
        renamed |= dict.fromkeys(members, title)
    column = as_levels(table, settings, name)
    earlier = {column.find(old): new for old, new in settings.merges.get(name, {}).items()}
    final = {old: renamed.get(earlier.get(old, old), earlier.get(old, old)) for old in column.levels}
    order = [column.find(level) or level for level in settings.orders.get(name, ())]
    reference = variable.levels[variable.reference]
    changes: dict[str, object] = {"merges": {name: {old: new for old, new in final.items() if old != new}}}
    if order:
        changes["orders"] = {name: tuple(dict.fromkeys(renamed.get(level, level) for level in order))}
    if reference in renamed:
        changes["references"] = {name: renamed[reference]}
    return [Remedy("Merge the rare levels", changes)]
