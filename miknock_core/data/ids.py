"""Ids of schools, classes, other groups and persons: the names that they go by, and what their values show."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from miknock_core.base.arrays import Array
from miknock_core.data.contents import ROW_NAMES
from miknock_core.data.table import TABLE_ROW, Table


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """'SchoolID', 'school_id' and 'school.id' all become 'school id'."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


_ID = "id|ids|code|cod|codice|nr|no|num|number|nummer|key|name"
_UNITS = {
    "school": "school|sch|schl|schule|schul|scuola|[eé]cole|escuela|escola|colegio|centro|skole|[sš]kola"
    "|szko[lł]a|koulu",
    "class": "class|classroom|classe|klasse|klas|clase|aula|teacher|teach|tch|section",
    "cluster": "cluster|psu|site|center|centre|district|village|hospital|clinic|firm|batch|group|community|household"
    "|institution|inst",
    "country": "country|cnt|cntry|nation|paese|pa[ií]s|pays|land",
    "person": "student|stud|stu|pupil|pup|person|pers|respondent|resp|subject|subj|participant|patient|case|record|obs"
    f"|individual|animal|judge|rater|studente|alunno|sch[uü]e?ler|child(?= ?({_ID}))",
}
# Their numbers are codes too, but they are seldom the clusters of a sample.
_OTHER_GROUPS = (
    "region|state|county|province|municipality|bundesland|hh|family|stratum|strata|zone|jkc?zone|zip|postcode|plz"
)
_GROUPS = "|".join([*(names for unit, names in _UNITS.items() if unit != "person"), _OTHER_GROUPS])
_UNIT_NAMES = {unit: re.compile(rf"(({_ID}) ?)?(cnt ?)?({names})( ?({_ID}))?") for unit, names in _UNITS.items()}
_GROUP_NAME = re.compile(rf"((id|code?|codice) ?)?({_GROUPS})+( ?({_ID}))?( ?\d)?")
_HOUSEHOLD_NAME = re.compile(rf"(household|hh|family)( ?({_ID}))?")
_PERSON_NAME = re.compile(rf"((id|code?|codice) ?)?(cnt)?({_UNITS['person']})( ?({_ID}))?")
_ID_NAME = re.compile(
    r"(.* )?(id|uid|uuid|pid|hid|identifier|(?P<code>code))|(id|identifier) .*|nr|no|lfdn|lfd nr|serial|index|rownames"
    r"|unnamed 0|(dist|town|fam|pat|emp|user|study|geo)id"
)
_CROSSING_NAME = re.compile(rf"(item|stimulus|stim|word|interviewer|examiner|neighbou?rhood)( ?({_ID}))?")
_TIME_NAME = re.compile(
    r"(.* )?(year|yr|wave|time|period|day|week|month|quarter|date|visit|occasion|trial|session|round|age)s?( .*)?|t"
)


@lru_cache(maxsize=4096)
def unit_named(text: str) -> str | None:
    """The unit whose id a column of this name or label would be: school, class, cluster, country or person."""
    return next((unit for unit, pattern in _UNIT_NAMES.items() if pattern.fullmatch(words(text))), None)


@lru_cache(maxsize=4096)
def name_says(name: str) -> str:
    """What a column of this name usually holds: the id of a "group" or a "person", an "id", a "code", or nothing."""
    text = words(name)
    if _GROUP_NAME.fullmatch(text):
        return "group"
    if _PERSON_NAME.fullmatch(text):
        return "person"
    if found := _ID_NAME.fullmatch(text):
        return "code" if found["code"] else "id"
    return "id" if text == ROW_NAMES else ""


def often_crosses(name: str) -> bool:
    """Whether a column of this name, where it is no predictor, is likely to number units such as a test's items."""
    return bool(_CROSSING_NAME.fullmatch(words(name)))


@lru_cache(maxsize=4096)
def is_time(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(words(name)))


# What a table's values add to the names.

# With fewer values it is more likely a real variable, such as social class.
FEWEST_PERSONS, FEWEST_IN_A_PANEL, FEWEST_GROUPS = 5, 10, 12
NEARBY = 3  # columns
IN_BLOCKS = "codes that number consecutive blocks of rows"  # the reason for a column's type


def unit_of(table: Table, name: str) -> str | None:
    """The kind of unit that a column of this name or label would identify."""
    return unit_named(name) or unit_named(table.columns[name].label)


def is_id(table: Table, name: str) -> bool:
    """An id of rows or of groups, by its name or by its place in a panel."""
    if (column := table.columns[name]).aside == TABLE_ROW:
        return False
    if column.kind in ("identifier", "binary", "unusable"):
        return column.kind == "identifier"
    says = name_says(name)
    if words(name) in ("class", "group", "section") and _in_words(table, name):
        return False  # of cars, say
    if says in ("id", "person") or unit_of(table, name) not in (None, "country"):
        # In words, a few subjects are those of a timetable.
        few = says == "id" or (says == "person" and not (column.value_labels or _in_words(table, name)))
        if holds_codes(table, name) and table.frame[name].nunique() >= (FEWEST_PERSONS if few else FEWEST_GROUPS):
            return "id" in words(name) or not _is_quantity(table, name)
    return column.reason == IN_BLOCKS or _numbers_households(table, name) or _is_followed_over_time(table, name)


def _numbers_households(table: Table, name: str) -> bool:
    """However few its values: they count up and start again, as in each village. A household's size does not."""
    if not _HOUSEHOLD_NAME.fullmatch(words(name)) or (values := table.numbers(name)) is None:
        return False
    values = values[~np.isnan(values)]
    runs = values[np.diff(values, prepend=np.inf) != 0]
    in_turn = (np.diff(runs) == 1) | (runs[1:] == runs.min(initial=np.inf))
    many = len(np.unique(runs)) >= FEWEST_PERSONS and FEWEST_GROUPS <= len(runs) <= len(values) / 1.3
    return bool(many and in_turn.mean() > 0.9)


def _in_words(table: Table, name: str) -> bool:
    texts = [] if table.numbers(name) is not None else table.frame[name].cat.categories[:FEWEST_GROUPS].tolist()
    return bool(texts) and all(re.fullmatch(r"\D{3,}", text) for text in texts)


def _is_quantity(table: Table, name: str) -> bool:
    """Years of school, say: neighbouring values are about equally common, which is not so for the sizes of schools."""
    if (values := table.numbers(name)) is None or in_blocks(values := values[~np.isnan(values)]):
        return False
    counts = np.log(np.unique(values, return_counts=True)[1])
    counts -= counts.mean()
    return bool(counts.std() > 0.3 and counts[1:] @ counts[:-1] > 0.45 * (counts @ counts))


def in_blocks(codes: Array) -> bool:
    """Whether the rows that share a value stand together."""
    distinct, runs = len(pd.unique(codes)), 1 + int((codes[1:] != codes[:-1]).sum())
    return runs - distinct < 0.1 * min(distinct, len(codes) - distinct)


@lru_cache(maxsize=8)
def _times_beside(names: tuple[str, ...]) -> dict[str, list[str]]:
    """For each column where a panel would have its id, at the front or near a time, those times."""
    found: dict[str, list[str]] = {}
    for k in [k for k, name in enumerate(names) if is_time(name)][:NEARBY]:
        for name in dict.fromkeys((*names[:NEARBY], *names[max(k - NEARBY, 0) : k + NEARBY + 1])):
            found.setdefault(name, []).append(names[k])
    return found


def _is_followed_over_time(table: Table, name: str) -> bool:
    """Whatever its name: its units have one row at each time, and it only numbers them."""
    if is_time(name) or not (times := _times_beside(tuple(table.columns)).get(name)) or not holds_codes(table, name):
        return False
    codes, distinct = pd.factorize(table.frame[name])
    if not FEWEST_IN_A_PANEL <= len(distinct) <= len(codes) / 1.5 or (codes < 0).any():
        return False
    values = table.numbers(name)
    if values is not None and np.ptp(values) > 1.5 * len(distinct) and (np.diff(distinct) < 0).any():
        return False
    for when, dates in (pd.factorize(table.frame[time]) for time in times):
        full = len(codes) >= len(distinct) * len(dates) / 2 or in_blocks(codes)
        if full and len(pd.unique(codes * (len(dates) + 1) + when)) >= 0.99 * len(codes):
            return True
    return False


def enclosing_id(table: Table, cluster: str) -> str | None:
    """The country or school column across which the ids in `cluster` start afresh, if there is one."""
    wider = ("country",) if unit_of(table, cluster) == "school" else ("school", "country")
    named = (name for name in table.columns if name != cluster and unit_of(table, name) in wider)
    return next((name for name in named if restarts_in_blocks(table, cluster, name)), None)


def restarts_in_blocks(table: Table, cluster: str, name: str) -> bool:
    ids, outer = (pd.factorize(table.frame[column])[0] for column in (cluster, name))
    known = (ids >= 0) & (outer >= 0)
    ids, outer = ids[known], outer[known]
    sizes = np.unique(ids * len(table.frame) + outer, return_counts=True)[1]
    # A pupil's country of birth also varies within a school, but not in blocks of rows.
    blocks = np.count_nonzero(np.diff(outer)) < len(sizes) and (sizes == 1).mean() < 0.1
    return bool(blocks and len(sizes) > len(np.unique(ids)))


def holds_codes(table: Table, name: str) -> bool:
    values = table.numbers(name)
    return values is None or bool(((values == np.round(values)) | np.isnan(values)).all())


def combined_codes(parts: Sequence[Array | pd.Series], sort: bool = False) -> Array:
    """Each row's combination of these columns, or -1 where one is missing. They are numbered as they first occur, or
    with `sort` in the order of their values.
    """
    codes = np.zeros(len(parts[0]), np.intp)
    for part in parts:
        own, levels = pd.factorize(part, sort=sort)
        codes = pd.factorize(np.where((codes < 0) | (own < 0), np.nan, codes * len(levels) + own), sort=sort)[0]
    return codes
