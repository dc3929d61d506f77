"""The levels above the rows: the guess at a cluster id, the ids as read, and findings about levels that are lacking."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from miknock_core.base.arrays import Array
from miknock_core.base.doors import comma_list, hint
from miknock_core.base.errors import InputError
from miknock_core.base.limits import MAX_SUBGROUPS
from miknock_core.base.notices import Notice, note, warning, wording
from miknock_core.base.phrases import Columns, counted, listing
from miknock_core.data.ids import (
    FEWEST_GROUPS,
    combined_codes,
    enclosing_id,
    holds_codes,
    is_id,
    name_says,
    often_crosses,
    unit_of,
)
from miknock_core.data.recoding import recode
from miknock_core.data.table import Table
from miknock_core.design.dataset import Dataset
from miknock_core.design.grouping import Grouping, agreement, cluster_ranges, nesting_of
from miknock_core.design.levels import LEVELS
from miknock_core.prepare.crossing import (
    EVIDENT,
    FEWEST_UNITS,
    check_crossed_settings,
    crossing_remedy,
    own_effect,
    unused_crossing,
)
from miknock_core.prepare.findings import Finding, Remedy, leave_out
from miknock_core.prepare.recognition import design_columns
from miknock_core.prepare.roles import design_roles
from miknock_core.prepare.status import least, numbers_of
from miknock_core.settings.settings import Names, Settings, names_its_units

# The guess.

CLUSTER_UNITS = ("school", "class", "cluster", "person", None)  # the likeliest first; None is an id of no known unit
LEAST_CLUSTERS = 5


def guess_cluster(table: Table, names: list[str]) -> Names:
    units = {name: unit_of(table, name) for name in names}
    for unit in CLUSTER_UNITS:
        named = [name for name in names if (units[name] == unit or not unit) and _may_be_cluster(table, name, unit)]
        for name in named:
            column = table.frame[name]
            # Five classes or groups are more often a variable than a sample of clusters.
            least = LEAST_CLUSTERS * (2 if unit in ("class", None) or "group" in name.casefold() else 1)
            if holds_codes(table, name) and least <= column.nunique() <= column.count() / 2:
                return (outer, name) if (outer := enclosing_id(table, name)) else (name,)
    return ()


def _may_be_cluster(table: Table, name: str, unit: str | None) -> bool:
    """The name is enough for a few schools or sites. With many values, they must not be years of school, say."""
    few = unit not in ("person", None) and table.frame[name].nunique() < FEWEST_GROUPS
    return few or is_id(table, name)


# The ids of the clusters, and of the units that they are nested in or crossed with.

PLAINLY_RENUMBERED = 12  # so few ids in all are labels such as 1, 2, 3 or A, B, C


@dataclass(frozen=True)
class Ids:
    codes: Array  # (table rows,) -1 where any part of the id is missing
    names: list[str]  # of each code

    def grouping(self, keep: Array) -> Grouping:
        codes, used = pd.factorize(self.codes[keep])
        return Grouping(codes, tuple(self.names[j] for j in used))


def read_ids(table: Table, settings: Settings, columns: Names) -> Ids:
    """One id from these columns together."""
    parts = [recode(table, settings, name, "nominal") for name in columns]
    ids = combined_codes([part.values for part in parts])
    known = ids >= 0
    first_rows = np.flatnonzero(known)[np.unique(ids[known], return_index=True)[1]]
    return Ids(ids, [" / ".join(part.levels[int(part.values[row])] for part in parts) for row in first_rows])


def cluster_columns(settings: Settings) -> tuple[str, ...]:
    """Cluster ids may repeat across the level above."""
    return (*settings.nested_in, *settings.cluster)


def clusters_of(table: Table, settings: Settings) -> Array | None:
    """Each row's cluster, or -1 where a part of its id is missing."""
    if not settings.cluster:
        return None
    return combined_codes([recode(table, settings, name, "nominal").values for name in cluster_columns(settings)])


def unit_columns(settings: Settings) -> Names:
    """Those that tell the independent units of the sample apart; none if these are the rows."""
    return settings.psu or settings.nested_in or settings.cluster or (() if settings.strata else settings.units)


def read_levels(table: Table, settings: Settings) -> list[Ids]:
    """The clusters first."""
    check_crossed_settings(table, settings)
    if settings.nested_in and not settings.cluster:
        raise InputError(
            f"The level above the clusters, {listing(settings.nested_in)}, needs a cluster id{hint('cluster')}. "
            "Give one, or make that level the clusters."
        )
    return [read_ids(table, settings, columns) for level in LEVELS if (columns := level.ids(settings))]


def groupings_of(
    table: Table, settings: Settings, levels: list[Ids], keep: Array
) -> tuple[tuple[Grouping, ...], list[Notice]]:
    """The groupings of the rows `keep`. A cluster id that is numbered afresh in each top unit gains that unit's id."""
    groupings = tuple(ids.grouping(keep) for ids in levels)
    if len(groupings) < 2:
        return groupings, []
    clusters, top = groupings
    if settings.crossed_with:
        return (clusters, replace(top, crossed=",".join(settings.crossed_with))), []
    nesting, inner, outer = (
        nesting_of(clusters.codes, top.codes),
        listing(settings.cluster),
        listing(settings.nested_in),
    )
    if nesting.kind == "nested":
        return groupings, []
    if nesting.kind == "reversed":
        raise InputError(
            f"The levels are the wrong way round: each unit of {outer} lies within one of {inner}. "
            f"Make {outer} the cluster id, nested in {inner}."
        )
    both = tuple(dict.fromkeys((*settings.nested_in, *settings.cluster)))
    if nesting.kind == "crossed":
        first = nesting.shared[0]
        homes = [top.name_of(unit) for unit in np.unique(top.codes[clusters.codes == first])]
        raise InputError(
            f"The ids {inner} and {outer} are crossed, not nested: {len(nesting.shared):,} of the {clusters.count:,} "
            f"clusters have rows in more than one unit of {outer} ('{clusters.name_of(first)}' is in "
            f"{listing(homes, 3)}). A nested model would count each as several unrelated clusters. Make {outer} the "
            f"crossed id instead{hint('crossed_with', comma_list(settings.nested_in))}. If they are different "
            f"clusters that share an id, make {listing(both)} the cluster id{hint('cluster', comma_list(both))}."
        )
    split = read_ids(table, settings, both).grouping(keep)
    notice = note if clusters.count <= PLAINLY_RENUMBERED else warning
    figures = {"above": settings.nested_in, "ids": clusters.count, "clusters": split.count}
    return (split, top), [notice(say_ids_renumbered, *settings.cluster, **figures)]


@wording("levels.ids_renumbered")
def say_ids_renumbered(columns: Columns, above: Columns, ids: int, clusters: int) -> str:
    return (
        f"The {ids:,} ids of {listing(columns)} recur in different units of {listing(above)}, and are read as numbered "
        f"afresh in each: {clusters:,} clusters. If an id means the same cluster everywhere, the two levels are "
        f"crossed: make the other the crossed id{hint('crossed_with', comma_list(above))}."
    )


def check_clusters(clusters: Grouping, settings: Settings) -> list[Notice]:
    """`clusters` holds the rows with an outcome."""
    sizes, name = clusters.sizes, listing(settings.cluster)
    remedy = "Choose another cluster id, or leave it out for a one-level model."
    if len(sizes) == 1:
        raise InputError(f"The cluster id {name} has a single cluster among the rows with an outcome. {remedy}")
    if sizes.max() == 1:
        raise InputError(f"Every cluster of {name} has one row, so the two levels cannot be told apart. {remedy}")
    if not (lone := int((sizes == 1).sum())):
        return []
    notice = warning if lone > len(sizes) / 2 else note
    return [notice(say_lone_rows, *settings.cluster, lone=lone, clusters=len(sizes))]


@wording("preparing.lone_rows")
def say_lone_rows(columns: Columns, lone: int, clusters: int) -> str:
    return (
        f"Clusters of {listing(columns)} with one row: {lone:,} of {clusters:,}. "
        "They show no variation within clusters."
    )


def check_top_level(clusters: Grouping, top: Grouping, settings: Settings) -> None:
    """The groupings hold the rows with an outcome."""
    name, remedy = listing(settings.nested_in), "Leave that level out for a two-level model."
    if top.count == 1:
        raise InputError(f"The level above the clusters, {name}, has one unit among the rows with an outcome. {remedy}")
    if top.count == clusters.count:
        raise InputError(f"Every unit of {name} holds one cluster, so those two levels cannot be told apart. {remedy}")


# A file of several countries is seldom meant to be pooled.

LEAST_SUBGROUP_ROWS = 200  # of an average subgroup


def subgroup_findings(table: Table, dataset: Dataset, settings: Settings) -> list[Finding]:
    for name in () if settings.by else table.columns:
        if unit_of(table, name) != "country" or (name,) in (*(each.ids(settings) for each in LEVELS), settings.outcome):
            continue
        count = table.frame[name].iloc[dataset.source_rows].nunique()
        if 2 <= count <= min(MAX_SUBGROUPS, len(dataset.values) / LEAST_SUBGROUP_ROWS):
            remedy = Remedy(f"Analyse each {name} by itself", {"by": (name,)})
            return [Finding("unused-design", note(say_pooled, name, count=count), (remedy,))]
    return []


@wording("subgroups.pooled")
def say_pooled(columns: Columns, count: int) -> str:
    return (
        f"The rows of all {count:,} values of '{columns[0]}' go into one model. To select and fit in each by itself, "
        f"analyse by subgroup{hint('by', columns[0])}."
    )


# Ids in the file that mark a level which the model lacks, above its highest, below its clusters or across them.

MOST_IDS = 12
MOST_BLANK = 0.1
CHANCE = 0.05


def unused_levels(table: Table, dataset: Dataset, settings: Settings) -> list[Finding]:
    """At most one on each side: the id that says most about the outcome. A warning if it says more than chance."""
    if dataset.clusters is None:
        return _across_units(table, dataset, settings)
    found: dict[str, list[tuple[float, Finding]]] = {"above": [], "below": [], "across": []}
    numbers = numbers_of(dataset.outcome)
    for name, codes, rows in _ids(table, dataset, settings):
        outcome, clusters, top = numbers[:, rows], dataset.clusters.take(rows), dataset.units.take(rows)
        groups = Grouping(codes)
        if dataset.crossed and ((crossed := dataset.crossed.take(rows)).holds(groups) or groups.holds(crossed)):
            continue
        below = None
        if FEWEST_UNITS <= groups.count < top.count and groups.holds(top):
            if dataset.sampling_units is None:  # else the standard errors allow for what lies above
                chance = least([chance_of(means, Grouping(codes[top.first_rows])) for means in top.means(outcome)])
                found["above"].append((chance, _above(name, groups.count, chance, settings)))
        elif (kind := nesting_of(codes, clusters.codes).kind) != "reversed":
            cells = Grouping(pd.factorize(clusters.codes * groups.count + codes)[0])
            if clusters.count < cells.count <= len(codes) / 1.5:
                within = outcome - clusters.spread(clusters.means(outcome))
                chance = least([chance_of(each, cells, clusters.count) for each in within])
                if chance < CHANCE or kind != "crossed":
                    below = chance, _below(name, cells.count, chance, kind == "crossed", settings)
        if (chance := _chance_across(outcome, groups, clusters, top)) < EVIDENT:
            nested = below[1].remedies if below else ()  # ids that start afresh may have an order, as streams do
            if (
                across := unused_crossing(name, groups.count, settings.cluster, settings, *nested)
            ).stance == "question" or not nested:
                found["across"].append((chance, across))
                continue
        found["below"] += [below] if below else []
    return [min(side, key=lambda pair: pair[0])[1] for side in found.values() if side]


def _across_units(table: Table, dataset: Dataset, settings: Settings) -> list[Finding]:
    """With no cluster named, the robust errors take the units of one id as independent, and another may cross them."""
    if dataset.sampling_units is None or not settings.units or names_its_units(settings):
        return []
    found, numbers = [], numbers_of(dataset.outcome)
    for name, codes, rows in _ids(table, dataset, settings):
        units, groups = dataset.sampling_units.take(rows), Grouping(codes)
        if (chance := _chance_across(numbers[:, rows], groups, units, units)) < EVIDENT:
            found.append((chance, unused_crossing(name, groups.count, settings.units, settings)))
    return [min(found, key=lambda pair: pair[0])[1]] if found else []


def _chance_across(outcome: Array, groups: Grouping, clusters: Grouping, top: Grouping) -> float:
    """The p-value of the groups' own effect, if they cross the model's units."""
    if groups.count < FEWEST_UNITS or groups.holds(clusters) or top.holds(groups):
        return 1.0
    return own_effect(outcome, groups, clusters)


def _ids(table: Table, dataset: Dataset, settings: Settings) -> Iterator[tuple[str, Array, Array]]:
    """Each id's name, its codes, and the rows that have it and an outcome. A part of the cluster id may be a level."""
    parts = settings.cluster if len(settings.cluster) > 1 else ()
    taken = {*design_roles(settings), *design_columns(table)} - {*parts} | {*settings.nested_in}
    factors = {v.name for v in dataset.variables if v.role == "always" or not is_id(table, v.name)}
    named = (
        n for n in table.columns if unit_of(table, n) or name_says(n) == "group" or often_crosses(n) or is_id(table, n)
    )
    for name in [n for n in named if n not in taken and n not in factors and holds_codes(table, n)][:MOST_IDS]:
        codes = pd.factorize(table.frame[name])[0][dataset.source_rows]
        rows = dataset.has_outcome & (codes >= 0)
        if rows.sum() >= (1 - MOST_BLANK) * dataset.has_outcome.sum():
            yield name, pd.factorize(codes[rows])[0], rows


def chance_of(values: Array, groups: Grouping, means: int = 1) -> float:
    """The p-value of the analysis of variance. `values` are, or will be, centred on this many means."""
    values = values - values.mean()
    between = groups.sizes @ groups.means(values[None])[0] ** 2
    within, df = values @ values - between, (groups.count - means, len(values) - groups.count)
    return float(fdtrc(*df, between / df[0] / max(within / df[1], 1e-300))) if between > 0 else 1.0


def _above(name: str, units: int, chance: float, settings: Settings) -> Finding:
    notice = (warning if chance < CHANCE else note)(say_unused_above, name, units=units, matters=chance < CHANCE)
    remedies = _remedy(f"Nest the clusters in {name}", settings, nested_in=(name,))
    return Finding("level" if remedies and chance < CHANCE else "unused-design", notice, remedies)


@wording("levels.unused_above")
def say_unused_above(columns: Columns, units: int, matters: bool) -> str:
    text = f"The clusters lie within the {units:,} units of '{columns[0]}', which the model leaves out. "
    remedy = f"name it as the level above the clusters{hint('nested_in', columns[0])}"
    if not matters:
        return f"{text}The outcome differs between them no more than by chance; to be sure, {remedy}."
    return (
        f"{text}The outcome differs between them, so the evidence for variables that describe them is overstated, in "
        f"the selection and in the standard errors. If they are a sample, {remedy}."
    )


def _below(name: str, groups: int, chance: float, crossed: bool, settings: Settings) -> Finding:
    figures = {"groups": groups, "matters": chance < CHANCE, "crossed": crossed}
    notice = (warning if chance < CHANCE else note)(say_unused_below, name, *settings.cluster, **figures)
    label = f"Make {name} the clusters, nested in {' and '.join(settings.cluster)}"
    remedies = () if crossed else _remedy(label, settings, cluster=(name,), nested_in=settings.cluster)
    return Finding("level" if remedies and chance < CHANCE else "unused-design", notice, remedies)


@wording("levels.unused_below")
def say_unused_below(columns: Columns, groups: int, matters: bool, crossed: bool) -> str:
    name, *cluster = columns
    text = f"'{name}' divides the clusters into {groups:,} groups, which the model leaves out. " + (
        "The outcome differs between a cluster's groups, so the evidence for variables that describe them is "
        "overstated, in the selection and in the standard errors. "
        if matters
        else "The outcome differs between a cluster's groups no more than by chance. "
    )
    if crossed:
        return f"{text}Some groups have rows in several clusters, so the two cannot be levels of one nested model."
    return (
        f"{text}For a model with both levels, make '{name}' the cluster id{hint('cluster', name)}, "
        f"nested in {listing(cluster)}{hint('nested_in', comma_list(cluster))}."
    )


def within_robust_errors(finding: Finding) -> Finding:
    """With no selection, a level inside the clusters is no question: the errors hold whatever goes on there."""
    inside = finding.notice.code in ("levels.unused_below", "screening.between_levels")
    return replace(finding, kind="unused-design") if inside else finding


def _remedy(label: str, settings: Settings, **sets: tuple[str, ...]) -> tuple[Remedy, ...]:
    """None where the model has no room for another level, or where its slopes would pass to other clusters."""
    full = settings.nested_in or settings.crossed_with or (settings.random_slope and "cluster" in sets)
    return () if full else (Remedy(label, sets),)


# Variables that belong to neither level: those of a class within a school, or of a school with stray entries.

MOST_KEYS = 6
MOST_SLIPS = 20  # clusters; in more it is likely a real change, as of marital status in a panel
LOG_CHANCE = np.log(1e-6)


def level_findings(table: Table, dataset: Dataset, settings: Settings) -> list[Finding]:
    if dataset.clusters is None:
        return []
    clusters = dataset.clusters.codes
    columns = {
        variable.name: dataset.values[:, k]
        for k, variable in enumerate(dataset.variables)
        if variable.role != "auxiliary" and not variable.cluster_level
    }
    # A continuous variable that ties within clusters gives the groups away even where the file has no id for them.
    tied = [v.name for v in dataset.variables if v.name in columns and not v.categorical]
    tied = [name for name in tied if _ties_within(columns[name], clusters)]
    ids = [name for name in table.columns if unit_of(table, name) == "class" or is_id(table, name)]
    keys = {name: pd.factorize(table.frame[name])[0][dataset.source_rows] for name in ids[:MOST_KEYS]}
    keys |= {name: pd.factorize(columns[name])[0] for name in tied[:MOST_KEYS]}
    between = set(tied)
    for key, codes in keys.items():
        if (groups := _groups(codes, clusters)) is not None:
            between |= {name for name, values in columns.items() if name != key and _constant_in(values, groups)}
    # An id that no name gives away is such a variable too, and its units may cut across the clusters.
    crossing = [name for name in tied if holds_codes(table, name) and _cuts_across(columns[name], clusters)]
    findings = [_between([name for name in columns if name in between], crossing, settings)] if between else []
    strays = (_strays(name, values, dataset.clusters) for name, values in columns.items() if name not in between)
    return [*findings, *filter(None, strays)]


def _cuts_across(values: Array, clusters: Array) -> bool:
    seen = ~np.isnan(values)
    codes, units = pd.factorize(values[seen])
    return len(units) >= FEWEST_UNITS and nesting_of(clusters[seen], codes).kind == "crossed"


def _between(names: list[str], crossing: list[str], settings: Settings) -> Finding:
    crossed = crossing_remedy(settings, settings.cluster, (crossing[0],)) if crossing else ()
    notice = warning(say_between_levels, *names, crossed=crossing[0] if crossed else "")
    return Finding("level", notice, (leave_out(*names), *crossed))


@wording("screening.between_levels")
def say_between_levels(columns: Columns, crossed: str = "") -> str:
    if_an_id = f" If '{crossed}' is an id that cuts across them, cross the two{hint('crossed_with', crossed)}."
    return (
        f"Constant within groups inside the clusters, as a class is within a school: {listing(columns)}. "
        "A model without that level overstates the evidence for such variables, and the error target may not hold for "
        "them. Leave them out, or make those groups the clusters, nested in the present ones."
    ) + if_an_id * bool(crossed)


def _groups(codes: Array, clusters: Array) -> Array | None:
    """Each row's group within its cluster, or -1; None unless the groups lie between the rows and the clusters."""
    known = codes >= 0
    groups = np.full(len(codes), -1)
    groups[known], found = pd.factorize(clusters[known] * (codes.max() + 1) + codes[known])
    return groups if len(np.unique(clusters[known])) < len(found) <= known.sum() / 2 else None


def _constant_in(values: Array, groups: Array) -> bool:
    rows = (groups >= 0) & ~np.isnan(values)
    low, high = cluster_ranges(values[rows], groups[rows], int(groups.max()) + 1)
    if not rows.any() or (high > low).any():
        return False
    return bool((rows.sum() - (high == low).sum()) * np.log(agreement(values[rows])) < LOG_CHANCE)


def _ties_within(values: Array, clusters: Array) -> bool:
    """Whether clusters hold a handful of values each, though the values of different clusters seldom agree."""
    seen = ~np.isnan(values)
    codes, distinct = pd.factorize(values[seen])
    if len(distinct) > seen.sum() / 3:
        return False
    cells, found = pd.factorize(clusters[seen] * len(distinct) + codes)
    within, overall, in_clusters = (_pairs(labels) for labels in (cells, codes, clusters[seen]))
    apart = seen.sum() * (seen.sum() - 1) / 2 - in_clusters
    split = len(found) > 1.1 * len(np.unique(clusters[seen]))
    return bool(split and len(found) <= seen.sum() / 3 and within * apart > 3 * in_clusters * (overall - within))


def _pairs(labels: Array) -> float:
    sizes = np.bincount(labels).astype(float)
    return float((sizes * (sizes - 1)).sum() / 2)


def _strays(name: str, values: Array, clusters: Grouping) -> Finding | None:
    """A variable that would be the cluster's, were it not for a few clusters."""
    seen = ~np.isnan(values)
    low, high = cluster_ranges(values, clusters.codes, clusters.count)
    mixed, sizes = np.flatnonzero(high > low), np.bincount(clusters.codes[seen], minlength=len(low))
    if not 0 < len(mixed) <= 0.1 * (sizes > 1).sum():
        return None
    # A rare answer is also constant in most clusters, so ask how many would be mixed by chance.
    shares = np.sort(np.unique(values[seen], return_counts=True)[1])[-20:] / seen.sum()
    if len(mixed) > 0.2 * (1 - (shares[:, None] ** sizes[sizes > 1]).sum(0)).sum():
        return None
    if len(mixed) > MOST_SLIPS:
        return Finding("rare-change", note(say_rare_changes, name, clusters=len(mixed)), ())
    notice = warning(say_stray_entries, name, clusters=[clusters.name_of(unit) for unit in mixed.tolist()])
    return Finding("rare-change", notice, (leave_out(name),))


@wording("screening.stray_entries")
def say_stray_entries(columns: Columns, clusters: Columns) -> str:
    return (
        f"Column '{columns[0]}' is constant within all but {counted(len(clusters), 'cluster')} "
        f"({listing(clusters, 3)}), so it counts as a variable of the rows. "
        "If it describes the cluster, correct those entries."
    )


@wording("screening.rare_changes")
def say_rare_changes(columns: Columns, clusters: int) -> str:
    return (
        f"Column '{columns[0]}' changes within only {counted(clusters, 'cluster')}. It counts as a variable of the "
        "rows, which is right unless those changes are slips."
    )
