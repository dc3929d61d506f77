"""Numbered runs of columns, and which of them are plausible values of one score."""

import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.data.table import Column, Table, searched_once

NAMED_PLAUSIBLE = re.compile(r"(?<![a-z])pv|pv[_.]?\d|plausi", re.IGNORECASE)
LONE_PLAUSIBLE = re.compile(r"pv\d\d?_?[a-z]{3,}", re.IGNORECASE)
IEA_SCORE = re.compile(r"[a-z]{6}\d\d", re.IGNORECASE)
USUAL_SIZES = (5, 10, 20)


def numbered_families(names: Iterable[str]) -> dict[str, dict[int, str]]:
    """Names that differ only in a number, in its order, keyed by the name with * for the number."""
    groups: dict[str, dict[int, str]] = defaultdict(dict)
    for name in names:
        for number in re.finditer(r"(?<![0-9])[0-9]{1,4}(?![0-9])", name):
            groups[f"{name[: number.start()]}*{name[number.end() :]}"][int(number[0])] = name
    return {pattern: dict(sorted(members.items())) for pattern, members in groups.items() if len(members) > 1}


def has_gaps(members: dict[int, str]) -> bool:
    return max(members) - min(members) >= len(members)


def numbered_runs(names: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """The families whose number counts up from 0 or 1."""
    families = numbered_families(names).items()
    return {title: tuple(found.values()) for title, found in families if min(found) <= 1 and not has_gaps(found)}


@searched_once
def plausible_value_families(table: Table) -> dict[str, tuple[str, ...]]:
    """Each family's columns, under a title such as 'PV*MATH'. Both the names and the values must fit."""
    return {title: names for title, names in numbered_runs(table.columns).items() if _is_family(table, names)}


def plausible_values_among(table: Table, names: Iterable[str]) -> list[str]:
    """The members of families, and any that an extract has kept alone, such as PV1READ."""
    members = {name for family in plausible_value_families(table).values() for name in family}
    return [n for n in names if n in members or (LONE_PLAUSIBLE.fullmatch(n) and table.columns[n].kind == "continuous")]


def said_to_be_plausible(table: Table, names: tuple[str, ...]) -> bool:
    """Five alike columns with no telling name may as well be the waves of a panel."""
    if all(_is_named(table.columns[name]) for name in names):
        return True
    families = (family for family in plausible_value_families(table).values() if set(names) <= set(family))
    return any(len(family) > min(USUAL_SIZES) or IEA_SCORE.fullmatch(family[0]) for family in families)


def _is_named(column: Column) -> bool:
    return bool(NAMED_PLAUSIBLE.search(column.name) or "plausi" in column.label.casefold())


def _is_family(table: Table, names: tuple[str, ...]) -> bool:
    first = table.columns[names[0]]
    named = _is_named(first)
    score_like = first.kind == "continuous" or IEA_SCORE.fullmatch(first.name)
    if not named and not (score_like and len(names) in USUAL_SIZES):
        return False
    columns = [table.numbers(name) for name in names]
    if any(column is None for column in columns):
        return named and len({tuple(table.categories(name).categories) for name in names}) == 1
    values = np.column_stack([column for column in columns if column is not None])
    if named:
        return alike(values, least_correlation=0.2)
    gaps = np.isnan(values)
    return bool((gaps == gaps[:, :1]).all()) and alike(values, least_correlation=0.7, exchangeable=True)


def alike(values: Array, least_correlation: float, exchangeable: bool = False) -> bool:
    """Whether the columns could be draws of one score: correlated, with about one mean and one spread."""
    values = values[np.isfinite(values).all(1)]
    if len(values) < 3 or not np.ptp(values, axis=0).all():
        return False
    values = values / np.abs(values).max()
    spreads, noise = values.std(0), 1 / np.sqrt(len(values))
    correlations = np.corrcoef(values, rowvar=False)[np.triu_indices(values.shape[1], 1)]
    # Repeated measures are alike too, but their correlation fades with distance.
    if exchangeable and np.ptp(correlations) > 0.02 + 5 * noise * (1 - correlations.mean() ** 2):
        return False
    slack = (0.1 + 4 * noise) * spreads.mean()
    return bool(correlations.min() >= least_correlation and np.ptp(values.mean(0)) < slack and np.ptp(spreads) < slack)
