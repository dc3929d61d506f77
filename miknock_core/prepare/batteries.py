"""Batteries of items: their edits, their proposal, and how the items of a scale are keyed. The outcome has no part."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.doors import comma_list, hint
from miknock_core.base.errors import InputError
from miknock_core.base.notices import Notice, note, warning, wording
from miknock_core.base.phrases import Columns, did_you_mean, joined, listing
from miknock_core.data.contents import tidy
from miknock_core.data.recoding import cells_of, recoded
from miknock_core.data.table import Table
from miknock_core.design.batteries import Battery, Key
from miknock_core.design.dataset import Dataset
from miknock_core.design.variable import Variable
from miknock_core.prepare.editor import changed
from miknock_core.prepare.findings import Finding, Remedy, correlations, screened_rows
from miknock_core.settings.declarations import Values
from miknock_core.settings.settings import Settings

# The batteries of a dataset.

SAME_RANGE = 0.6  # items share an answer scale if each spans this much of their joint range
WEAK = 0.3  # a loading below which an item's direction is in doubt


def with_batteries(table: Table, dataset: Dataset, settings: Settings) -> Dataset:
    """`settings.groups` name their columns exactly."""
    for name in settings.scales:
        if name not in settings.groups:
            remedy = did_you_mean(name, list(settings.groups)) or f" Name its items first{hint('groups')}."
            raise InputError(f"There is no battery '{name}' to score as a scale.{remedy}")
    candidates, batteries = [variable.name for variable in dataset.candidates], []
    notices: list[Notice] = []
    for name, named in settings.groups.items():
        if any(name == variable.name for variable in (*dataset.variables, dataset.outcome)):
            raise InputError(f"The battery '{name}' has the name of a variable. Give it another.")
        battery = Battery(name, tuple(item for item in candidates if item in named))
        if len(battery.items) < 2:
            notices.append(warning(say_dissolved, name))
            continue
        if absent := [item for item in named if item not in battery.items]:
            notices.append(warning(say_items_absent, *absent, battery=name))
        batteries.append(_keyed(table, dataset, settings, battery, notices) if name in settings.scales else battery)
    return replace(dataset, batteries=tuple(batteries), notices=(*dataset.notices, *notices))


@wording("batteries.dissolved")
def say_dissolved(columns: Columns) -> str:
    return f"The battery '{columns[0]}' has fewer than two candidates, so it is not treated as one."


@wording("batteries.items_absent")
def say_items_absent(columns: Columns, battery: str) -> str:
    return f"The battery '{battery}' goes without {listing(columns)}: only candidates that vary can be items."


def _keyed(table: Table, dataset: Dataset, settings: Settings, battery: Battery, notices: list[Notice]) -> Battery:
    """An item is reversed if it loads against the majority on the first principal component."""
    places = [j for j, variable in enumerate(dataset.variables) if variable.name in battery.items]
    items = [dataset.variables[j] for j in places]
    _check_items(battery, items, dataset)
    keys = [Key(_points(table, settings, item, items)) for item in items]
    points = np.array([key.of(dataset.values[:, j]) for key, j in zip(keys, places, strict=True)])
    variances, directions = np.linalg.eigh(correlations(points.T))
    loadings = directions[:, -1] * np.sqrt(variances[-1])
    signs = np.where(loadings * np.sign(np.sign(loadings).sum() or loadings[0]) < 0, -1.0, 1.0)
    low, high = np.nanmin(points, axis=1), np.nanmax(points, axis=1)
    shared = bool((high - low >= SAME_RANGE * (high.max() - low.min())).all())
    shared &= len({len(item.levels) == 2 for item in items}) == 1
    weights: Array = signs if shared else signs / np.nanstd(points, axis=1)
    shifts = (signs < 0) * (low.min() + high.max()) if shared else -weights * np.nanmean(points, axis=1)
    keys = [replace(key, weight=w, shift=s) for key, w, s in zip(keys, weights.tolist(), shifts.tolist(), strict=True)]
    battery = replace(battery, scale=True, keys=tuple(keys))
    span = (low.min(), high.max()) if shared else ()
    notices.append(note(say_scored, battery.name, items=battery.items, turned=battery.reversed, span=span))
    if weak := [item.name for item, loading in zip(items, loadings, strict=True) if abs(loading) < WEAK]:
        notices.append(warning(say_weak_items, *weak, scale=battery.name))
    return battery


@wording("batteries.scored")
def say_scored(columns: Columns, items: Columns, turned: Columns, span: tuple[float, ...]) -> str:
    how = f"from {span[0]:g} to {span[1]:g}" if span else "each standardised, since their answer scales differ"
    reversal = f"Reversed, since they run against the others: {listing(turned, 20)}." if turned else "None is reversed."
    direction = next(item for item in items if item not in turned)
    return (
        f"The scale '{columns[0]}' is the mean of {len(items)} items, {how}, scored after imputation. "
        f"It rises with '{direction}'. {reversal}"
    )


@wording("batteries.weak_items")
def say_weak_items(columns: Columns, scale: str) -> str:
    return (
        f"Hardly related to the other items of the scale '{scale}': {listing(columns)}. "
        "Check their missing codes and their order, or take them out of it."
    )


def _check_items(battery: Battery, items: list[Variable], dataset: Dataset) -> None:
    remedy = f"or let '{battery.name}' enter the model whole"
    if nominal := [item.name for item in items if item.kind == "nominal"]:
        raise InputError(
            f"A scale's items need ordered answers, and these are nominal: {listing(nominal)}. "
            f"Make them ordinal and check their order{hint('types')}, {remedy}."
        )
    if terms := [term.own_name for term in dataset.terms if not set(term.parents).isdisjoint(battery.items)]:
        raise InputError(
            f"The items of a scale have no terms of their own, as in {listing(terms)}. "
            f"Derive their mean as a column{hint('derive')} and give that the term, {remedy}."
        )


def _points(table: Table, settings: Settings, item: Variable, items: list[Variable]) -> tuple[float, ...]:
    """Each level's code, if the codes rise with the levels; else its place in the fullest list that has them all."""
    if not item.categorical:
        return ()
    cells = cells_of(recoded(table, settings, item.name))
    codes = [cells.codes[cells.levels.index(level)] for level in item.levels]
    numbers = tuple(code for code in codes if code is not None)
    if len(numbers) == len(codes) and all(a < b for a, b in pairwise(numbers)):
        return numbers
    alike = (other.levels for other in items if tuple(n for n in other.levels if n in item.levels) == item.levels)
    fullest = max(alike, key=len)
    return tuple(fullest.index(level) + 1.0 for level in item.levels)


# Edits.


def unused_name(stem: str, taken: Collection[str]) -> str:
    names = (stem, f"{stem} items", *(f"{stem} items {k}" for k in range(2, len(taken) + 3)))
    return next(name for name in names if name not in taken)


def regrouped(settings: Settings, name: str, items: Sequence[str]) -> Values:
    """The entries of `groups` that give this battery these items, and take them out of the others."""
    others = {
        other: rest if len(rest := tuple(item for item in held if item not in items)) > 1 else ()
        for other, held in settings.groups.items()
        if not set(held).isdisjoint(items)
    }
    return others | {name: tuple(items)}


def add(table: Table, settings: Settings, name: str, items: Sequence[str]) -> Settings:
    if len(items) < 2:
        raise InputError("A battery has two items or more. Choose them.")
    return set_items(table, settings, _new_name(table, settings, name), items)


def set_items(table: Table, settings: Settings, name: str, items: Sequence[str]) -> Settings:
    """Without items, the battery goes."""
    return changed(settings, "groups", regrouped(settings, name, items))


def rename(table: Table, settings: Settings, old: str, name: str) -> Settings:
    name = old if tidy(name) == old else _new_name(table, settings, name)
    groups = {name if key == old else key: items for key, items in settings.groups.items()}
    return settings.replace(groups=groups, scales=[name if key == old else key for key in settings.scales])


def set_scale(table: Table, settings: Settings, name: str, scale: bool) -> Settings:
    return settings.replace(scales=[n for n in settings.groups if (scale if n == name else n in settings.scales)])


def _new_name(table: Table, settings: Settings, name: str) -> str:
    if not (name := tidy(name)):
        raise InputError("The battery has no name. Give it one.")
    if name in table.columns or name in settings.groups:
        raise InputError(f"There is a column or a battery '{name}' already. Choose another name.")
    return name


# Candidates that look like the items of one battery: by names, labels, answer scales and correlations.

# The mean size of the correlations that joins items, by what else they share.
NAMED, NUMBERED, UNNAMED, PAIR = 0.15, 0.4, 0.5, 0.7
LONGEST = 15  # more columns with one stem, as q1 to q60, are a questionnaire and no battery
_STEMS = (
    re.compile(r"(.*\d)[Qq]\d+[A-Za-z]{0,2}"),  # ST31Q01
    re.compile(r"(.+)[_. -]+[^_. -]+"),  # trust_police
    re.compile(r"(.*\d)[A-Za-z]"),  # ASBG05A
    re.compile(r"(.*\D)\d+[Rr]?"),  # phq9
)
_HEADING = re.compile(r"(.{4,})(?: - |: |\\| \[|\? |/).+")


@dataclass(frozen=True)
class BatteryProposal:
    name: str
    items: tuple[str, ...]
    reason: str  # what they share: "names", "labels" or "answers"
    correlation: float  # the mean size


def propose(dataset: Dataset, taken: Collection[str] = ()) -> list[BatteryProposal]:
    """Among the candidates that are in no battery, with names that are not `taken`. The outcome has no part in it."""
    grouped = {item for battery in dataset.batteries for item in battery.items}
    places = [j for j, v in enumerate(dataset.variables) if v.role == "candidate" and v.name not in grouped]
    if len(places) < 2:
        return []
    rows = screened_rows(len(dataset.values))
    variables, values = [dataset.variables[j] for j in places], dataset.values[np.ix_(rows, np.array(places))]
    sizes = np.abs(correlations(values))
    units = np.array([dataset.groupings[v.level - 1].count if v.level else len(rows) for v in variables])
    names, proposals = {*taken, *(b.name for b in dataset.batteries), *(v.name for v in dataset.variables)}, []
    free = dict(enumerate(variables))
    for reason, stem_of in (("names", _name_stem), ("labels", _label_stem), ("answers", lambda _: "")):
        for stem, family in _families(free, stem_of):
            least = UNNAMED if not stem else NUMBERED if len(family) > LONGEST else NAMED
            for members in _coherent(family, sizes, max(least, 2.5 / np.sqrt(units[family[0]]))):
                mean = float(sizes[np.ix_(members, members)][np.triu_indices(len(members), 1)].mean())
                if len(members) > 2 or (stem and mean >= PAIR):
                    items = tuple(free.pop(k).name for k in members)
                    name = unused_name(stem if least == NAMED else f"{items[0]} and others", names)
                    names.add(name)
                    proposals.append((members[0], BatteryProposal(name, items, reason, mean)))
    return [proposal for _, proposal in sorted(proposals, key=lambda pair: pair[0])]


def battery_findings(dataset: Dataset, settings: Settings, columns: Collection[str]) -> list[Finding]:
    if not _tests_batteries(settings) or not (proposals := propose(dataset, (*columns, *settings.groups))):
        return []
    groups = {proposal.name: proposal.items for proposal in proposals}
    items = [item for proposal in proposals for item in proposal.items]
    notice = note(say_proposed, *items, names=list(groups), sizes=[len(each) for each in groups.values()])
    label = "Test it as a whole" if len(groups) == 1 else f"Test these {len(groups)} as wholes"
    return [Finding("battery", notice, (Remedy(label, {"groups": groups}),))]


@wording("batteries.proposed")
def say_proposed(columns: Columns, names: Columns, sizes: tuple[int, ...]) -> str:
    shown = joined((f"{name} ({size} items)" for name, size in zip(names, sizes, strict=True)), 6)
    first = comma_list(columns[: sizes[0]])
    return (
        f"Some candidates look like batteries of related items: {shown}. Such items hide each other when tested one "
        f"by one. Test each battery as a whole{hint('groups', f'{names[0]}={first}')}."
    )


def as_one_battery(names: tuple[str, ...], settings: Settings, columns: Collection[str]) -> Remedy | None:
    """For variables that determine each other. A battery that holds one of them joins in whole."""
    if not _tests_batteries(settings) or not set(names) <= set(settings.use or ()):
        return None
    joining = (item for items in settings.groups.values() if not set(items).isdisjoint(names) for item in items)
    name = unused_name(f"{names[0]} and its parts", (*columns, *settings.groups))
    groups = regrouped(settings, name, tuple(dict.fromkeys((*names, *joining))))
    return Remedy("Test them as one battery", {"groups": groups})


def _tests_batteries(settings: Settings) -> bool:
    return settings.task == "run" and settings.traits.takes_batteries


def _name_stem(variable: Variable) -> str | None:
    return next((found[1].rstrip("_. -") for stem in _STEMS if (found := stem.fullmatch(variable.name))), None) or None


def _label_stem(variable: Variable) -> str | None:
    return found[1].strip()[:60] if (found := _HEADING.fullmatch(variable.label)) else None


def _families(free: dict[int, Variable], stem_of: Callable[[Variable], str | None]) -> list[tuple[str, list[int]]]:
    """Those with one stem, one level of measurement and one answer scale. Answers that nobody gave may be absent."""
    families: dict[tuple[str, int, frozenset[str]], list[int]] = {}
    for k, variable in sorted(free.items(), key=lambda entry: -len(entry[1].levels)):
        if (stem := stem_of(variable)) is None or (not stem and variable.kind not in ("binary", "ordinal")):
            continue
        levels = frozenset(variable.levels)
        key = stem, variable.level, levels
        fuller = (f for f in families if f[:2] == key[:2] and levels < f[2] and 2 * len(levels) > len(f[2]))
        families.setdefault(key if key in families else next(fuller, key), []).append(k)
    return [(key[0], sorted(members)) for key, members in families.items() if len(members) > 1]


def _coherent(family: list[int], sizes: Array, least: float) -> Iterator[list[int]]:
    """Average linkage on the sizes of the correlations, so that reversed items join too."""
    distances = np.clip(1 - sizes[np.ix_(family, family)][np.triu_indices(len(family), 1)], 0, 1)
    if distances.min() > 1 - least:
        return
    from scipy.cluster.hierarchy import fcluster, linkage  # slow to load

    parts = fcluster(linkage(distances, "average"), 1 - least, "distance")
    for part in dict.fromkeys(parts.tolist()):
        if len(members := [k for k, own in zip(family, parts, strict=True) if own == part]) > 1:
            yield members
