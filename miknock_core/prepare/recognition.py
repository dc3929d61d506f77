"""The sampling design that a file describes: recognising it, proposing it, and where the settings depart from it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.base.doors import comma_list, hint
from miknock_core.base.notices import note, warning, wording
from miknock_core.base.phrases import Columns, listing
from miknock_core.data.ids import combined_codes, holds_codes, words
from miknock_core.data.table import Table, searched_once
from miknock_core.design.grouping import WEIGHT_ROUNDING, cluster_ranges
from miknock_core.design.sampling import REPLICATIONS, blanks_as_zeros, example_rows, method_of
from miknock_core.prepare.findings import Finding, Remedy, is_kept, leave_out
from miknock_core.prepare.replicates import are_multipliers
from miknock_core.prepare.stated_methods import stated_method
from miknock_core.prepare.studies import KnownStudy, fitting, study_of
from miknock_core.prepare.study_weights import WeightChoice, choose_weight
from miknock_core.prepare.weights import (
    LEAST_REPLICATES,
    ReplicateSet,
    as_pattern,
    described,
    is_weight,
    may_be_weight,
    method_settings,
    replicate_sets,
)
from miknock_core.settings.declarations import Names, Values, listed
from miknock_core.settings.settings import Settings

# The columns that describe the sample: those of a known study, and those that go by the usual names.

JACKKNIFE_ZONE = re.compile(r"^(jk|jack\w*) ?\w? ?zone[stc]?$")
JACKKNIFE_HALF = re.compile(r"^(jk|jack\w*) ?\w? ?(rep[stc]?|indic|half)$")
PSU = re.compile(r"^(var ?|[vp]|x |sdmv|pseudo ?)?psu( ?id| p)?$|^verep$|^primary sampling unit\b")
STRATUM = re.compile(
    r"^(var ?|[vp]|pseudo ?|sampl(e|ing) )?strat(um|a)?( ?id| p)?$|^(sdmvstra|varstr|vestr|(x )?ststr)$"
)


def study_columns(table: Table, study: KnownStudy) -> Names:
    pairs = (name for group in (*study.jackknife, *study.school_weights) for name in group)
    patterns = (*study.weights, study.rescaled, study.replicates, study.psu, *study.strata, study.others, *pairs)
    return fitting(table, "|".join(filter(None, (*patterns, study.subsamples, study.wider, study.households))))


@searched_once
def design_columns(table: Table) -> Names:
    """No such column is a candidate unless it is named as one. A name that may mean something else is not here."""
    known = {name for found in replicate_sets(table) if found.sure for name in (*found.names, found.weight)}
    known.update(study_columns(table, study) if (study := study_of(table)) else ())
    return tuple(
        name
        for name in table.columns
        if name in known
        or is_jackknife(name)
        or PSU.search(words(name))
        or STRATUM.search(words(name))
        or is_weight(table, name, surely=True)
    )


def is_jackknife(name: str) -> bool:
    return bool(JACKKNIFE_ZONE.search(words(name)) or JACKKNIFE_HALF.search(words(name)))


# The design to propose: a known study's, or else what the columns' names and values suggest.

MAIN_WEIGHT = re.compile(r"^tot|total|final|student|pupil")
CLUSTER_WEIGHT = re.compile(r"sch|clus|psu|lev(el)? ?2")
# The IEA names a file by grade, kind and country, then M for TIMSS or R for PIRLS, and the number of the cycle.
IEA_FILE = re.compile(r"(?<![a-z])[ab][sct][a-z][a-z0-9]{3}(?:(?P<timss>[mbz])|[ra])(?P<cycle>\d)(?!\d)", re.IGNORECASE)
YEAR = re.compile(r"(?<!\d)(199\d|20[0-4]\d)(?!\d)")
ORDINARY = "They are ordinary variables"
MOSTLY = 0.95  # of the rows must have a design column for it to be proposed


@dataclass(frozen=True)
class ProposedDesign:
    settings: Values  # those of the sampling design that the table speaks for
    study: KnownStudy | None = None
    name: str = ""  # of the study
    year: int | None = None  # of its cycle, where that decides the method and the file's name gives it
    choice: WeightChoice | None = None  # of the study's weight
    vouched: bool = False  # replicates prove the weight
    doubted: str | None = None  # a likely weight, which is asked about and so is not in `settings`
    question: Finding | None = None  # on the standard errors, where the file cannot settle them

    @property
    def schools(self) -> bool:
        """Whether a cluster id should be looked for: a sample that names its PSUs is usually fitted with one level."""
        return self.study.schools if self.study else "psu" not in self.settings

    @property
    def recognised(self) -> bool:
        """A name alone proves no weight."""
        return self.study is not None or self.vouched or not self.settings.keys().isdisjoint(_ERRORS)

    @property
    def columns(self) -> set[str]:
        roles = (value for role, value in self.settings.items() if role not in ("fay", "replicate_method"))
        return {name for value in roles for name in listed(value)}


def propose_design(
    table: Table, cluster: Names, given: Settings | None = None, kept: Table | None = None
) -> ProposedDesign:
    """The variables in `given`, and the rows that are `kept`, choose among a study's weights and methods."""
    given, kept, study = given or Settings(), kept or table, study_of(table)
    own = [found for found in replicate_sets(table) if given.weights and found.weight == given.weights]
    if study is None or (own and given.weights not in fitting(table, "|".join((*study.weights, study.wider)))):
        return _by_names(table, cluster, given.weights)
    name = next((name for name, mark in study.named.items() if fitting(table, mark)), study.name)
    year = _year(table.name) if study.both_from else None
    choice = choose_weight(kept, study, given)
    products = ([_first(table, factor) for factor in factors] for factors in study.school_weights)
    shared = (tuple(found[0] for found in product) for product in products if all(product))
    values = {
        "weights": choice.weight,
        "cluster_weights": next((names for names in shared if _constant(table, names, cluster)), None),
    }
    both = study.both_from and (year is None or year >= study.both_from[name])
    errors = stated_method(kept, study, given) or _study_errors(table, study, choice.weight, bool(both))
    if not errors and (sets := [found for found in replicate_sets(table) if found.sure]):
        errors = _from_sets(table, sets, choice.weight)
    vouched = len(fitting(table, study.replicates)) >= LEAST_REPLICATES or any(
        found.weight == choice.weight for found in replicate_sets(table)
    )
    doubted = choice.weight if choice.weight in fitting(table, study.unverified) and not vouched else None
    values |= {"weights": None} if doubted else {}
    if isinstance(errors, Finding):
        return ProposedDesign(_given(values), study, name, year, choice, doubted=doubted, question=errors)
    return ProposedDesign(_given(values | errors), study, name, year, choice, doubted=doubted)


def several_countries(table: Table, study: KnownStudy) -> Names:
    """The country column, if it has more than one."""
    return tuple(name for name in fitting(table, study.country) if table.frame[name].nunique() > 1)


def _given(values: Values) -> Values:
    return {name: value for name, value in values.items() if value not in (None, ())}


def _first(table: Table, *patterns: str) -> Names:
    """The first of these columns that is there and mostly filled; failing that, the first that is there."""
    there = [name for pattern in patterns for name in fitting(table, pattern)]
    return tuple([name for name in there if _filled(table, name)][:1] or there[:1])


def _filled(table: Table, name: str) -> bool:
    return bool(table.frame[name].notna().mean() >= MOSTLY)


def _year(file_name: str) -> int | None:
    if found := IEA_FILE.search(file_name):
        return 1991 + 4 * int(found["cycle"]) if found["timss"] else 1996 + 5 * int(found["cycle"])
    return int(year[0]) if (year := YEAR.search(file_name)) else None


def _study_errors(table: Table, study: KnownStudy, weight: str, both: bool) -> Values | Finding:
    replicates = fitting(table, study.replicates)
    if len(replicates) >= LEAST_REPLICATES:
        if study.method or study.fay is not None:  # values that contradict it raise a question later
            return {"replicate_weights": replicates} | method_settings(study.method or "fay", study.fay)
        return replication_of(table, weight, replicates)
    for zone, half in study.jackknife:
        if len(pair := (*_first(table, zone), *_first(table, half))) == 2:
            return {"jackknife": pair, "replicate_method": "jk2-both" if both else None}
    psu = tuple(name for name in _first(table, study.psu) if _filled(table, name))
    countries = several_countries(table, study)[:1]
    strata = (*countries, *(name for name in _first(table, *study.strata) if _filled(table, name)))
    drawn: Values = _given({"psu": psu, "strata": strata}) if psu or (strata and study.strata_alone) else {}
    if not study.households:
        return drawn
    homes = (name for name in _first(table, study.households) if _filled(table, name))
    designs = [*filter(None, [drawn]), *(_given({"psu": (name,), "strata": countries}) for name in homes)]
    answers = tuple(Remedy(f"{each['psu'][0]} holds the sampling units", each) for each in designs)
    notice = warning(say_unverified, *(each["psu"][0] for each in designs), study=study.name)
    return Finding("other-design", notice, answers, "Use the weight alone") if answers else {}


@wording("sampling.unverified")
def say_unverified(columns: Columns, study: str) -> str:
    return (
        f"The countries of {study} draw their samples in different ways, and not all publish their sampling units. "
        f"This file has {listing(columns)}. The country's documentation says what was drawn first."
    )


def _by_names(table: Table, cluster: Names, chosen: str | None) -> ProposedDesign:
    sets = list(replicate_sets(table))
    taken = {name for found in sets for name in found.names}
    free = [name for name in table.columns if name not in taken]
    weights = [name for name in free if is_weight(table, name, surely=True)]
    shared = [n for n in weights if CLUSTER_WEIGHT.search(described(table, n)) and _constant(table, (n,), cluster)]
    rest = sorted((n for n in weights if n not in shared), key=lambda n: not MAIN_WEIGHT.search(described(table, n)))
    values = _given({"weights": next(iter(rest), None), "cluster_weights": next(iter(shared), None)})
    question = None
    if sets := [found for found in sets if found.weight not in shared] or sets:
        if not isinstance(found := _from_sets(table, sets, chosen), Finding):
            return ProposedDesign(values | found)
        if len(sets) == 1 and sets[0].sure and sets[0].weight:
            return ProposedDesign(values | {"weights": sets[0].weight}, vouched=True, question=found)
        if found.remedies and any(each.sure for each in sets):  # its answers choose the weight too
            return ProposedDesign({}, question=found)
        question = found
    zone, half, psu, stratum = (
        min((name for name in free if pattern.search(words(name))), key=len, default=None)
        for pattern in (JACKKNIFE_ZONE, JACKKNIFE_HALF, PSU, STRATUM)
    )
    if rest and zone and half:
        return ProposedDesign(values | {"jackknife": (zone, half)})
    if psu and stratum and all(_filled(table, name) and holds_codes(table, name) for name in (psu, stratum)):
        loose = (name for name in free if not rest and name not in shared and may_be_weight(table, name))
        return ProposedDesign(values | {"psu": (psu,), "strata": (stratum,)}, doubted=next(loose, None))
    return ProposedDesign(values, question=question)


def _from_sets(table: Table, sets: list[ReplicateSet], chosen: str | None) -> Values | Finding:
    """The settings if one set of replicates is sure in every respect, or else the question."""
    sets = [replace(found, weight=chosen) if found.weights and chosen else found for found in sets]
    sets = [found for found in sets if chosen and found.weight == chosen] or [s for s in sets if s.sure] or sets
    answers = tuple(answer for found in sets for answer in _answers(table, found, named=len(sets) > 1))
    first = sets[0]
    if len(sets) == 1 and first.sure and first.method and first.weight and chosen in (None, first.weight):
        return _given(answers[0].sets)
    lacks = {"kind": not first.sure, "set": len(sets) > 1, "weight": not first.weight, "method": not first.method}
    lack = next((what for what, lacking in lacks.items() if lacking), "set")
    notice = warning(say_open_replicates, first.names[0], first.names[-1], weight=first.weight, lack=lack)
    keeping = "Do without the replicates" if first.sure else ORDINARY
    return Finding("replicate-method", notice, answers, keeping)


def _answers(table: Table, found: ReplicateSet, named: bool) -> Iterator[Remedy]:
    typed: Values = {"replicate_weights": as_pattern(table, found.names)}
    for weight in (found.weight,) if found.weight else found.weights:
        for method, fay in [found.method] if found.method else _likely_methods(found):
            title = REPLICATIONS[method].title if fay is None else f"Fay's method with the factor {fay:g}"
            label = f"Use {title}" + (f", for {weight}" if named or not found.weight else "")
            values = {"weights": weight, "replicate_weights": found.names, "replicate_method": None, "fay": None}
            yield Remedy(label, values | method_settings(method, fay), typed=typed)


def _likely_methods(found: ReplicateSet) -> list[tuple[str, float | None]]:
    """Those under which the weights would move about as far as they do, the nearest first."""
    count = len(found.names)

    def misfit(way: tuple[str, float | None]) -> float:
        return abs(np.log(REPLICATIONS[way[0]].multiplier(count, way[1] or 0.0) * count * found.change**2))

    names = (name for name in REPLICATIONS if name != "fay" and (found.drops or not name.startswith("jk")))
    ways = sorted(((name, None) for name in names), key=misfit)
    fay = [("fay", factor)] if 0 < (factor := round(1 - found.change, 1)) < 1 else []
    near: list[tuple[str, float | None]] = [way for way in ways if misfit(way) < 0.5]
    return [*near, *fay]


@wording("sampling.open_replicates")
def say_open_replicates(columns: Columns, weight: str | None, lack: str) -> str:
    family = f"The columns '{columns[0]}' to '{columns[1]}'"
    of = f" of '{weight}'" if weight else ""
    return {
        "kind": f"{family} move as replicate weights{of} do. If so, the standard errors must come from them.",
        "role": f"{family} move as replicate weights{of} do. If so, they are no candidates.",
        "set": f"{family} are replicate weights{of}, but another weight may be the one for these rows.",
        "weight": f"{family} are replicates, but their full-sample weight cannot be told. Name it{hint('weights')}.",
        "method": (
            f"{family} are replicate weights{of}, but their values do not show the method, which the study's guide "
            "names. A mean bootstrap of C draws has Fay's factor 1 - 1 / √C. For a stratified jackknife, name the "
            f"strata{hint('strata')} and sampling units{hint('psu')}."
        ),
    }[lack]


def replication_of(table: Table, weight: str, names: Names) -> Values:
    """The settings for these replicates of the weight; none unless their method shows."""
    if any(table.numbers(name) is None for name in (weight, *names)):
        return {}
    values = table.frame.iloc[example_rows(len(table.frame))][[weight, *names]].to_numpy(dtype=float, copy=True)
    blanks_as_zeros(values[:, 1:])
    if not len(values := values[np.isfinite(values).all(1) & (values[:, 0] > 0)]):
        return {}
    factors = values[:, 1:] if are_multipliers(values[:, 1:], values[:, 0]) else values[:, 1:] / values[:, :1]
    if abs(factors.mean() - 1) > 0.1 or (method := method_of(factors)) is None:
        return {}
    return {"replicate_weights": names} | method_settings(*method)


def _constant(table: Table, names: Names, cluster: Names) -> bool:
    if not cluster:
        return False
    ids = combined_codes([table.frame[name] for name in cluster])
    return all((values := table.numbers(name)) is not None and _same_within(values, ids) for name in names)


def _same_within(values: Array, ids: Array) -> bool:
    low, high = cluster_ranges(values[ids >= 0], ids[ids >= 0], int(ids.max()) + 1)
    return not (high - low > WEIGHT_ROUNDING * high).any()


# Where the settings leave out, or contradict, that design.

_ERRORS = ("psu", "strata", "replicate_weights", "jackknife")


def sampling_findings(table: Table, settings: Settings, kept: Table | None = None) -> list[Finding]:
    design = propose_design(table, settings.cluster, settings, kept)
    checks = (_weight(table, settings, design), _school_weight(settings, design), _errors(settings, design))
    found = [finding for check in checks for finding in check]
    found += _stray_replicates(table, settings, {finding.key for finding in found})
    return found if _is_sure(settings, design) else [_as_question(finding) for finding in found]


def _stray_replicates(table: Table, settings: Settings, asked: set[str]) -> Iterator[Finding]:
    """Candidates that may be replicates, where the errors come from elsewhere."""
    for found in (found for found in replicate_sets(table) if not found.sure):
        if stray := [name for name in found.names if name in (settings.use or ())]:
            notice = warning(say_open_replicates, found.names[0], found.names[-1], weight=found.weight, lack="role")
            finding = Finding("replicate-method", notice, (leave_out(*stray),), ORDINARY)
            if finding.key not in asked:
                yield finding


def _is_sure(settings: Settings, design: ProposedDesign) -> bool:
    """The design must not take a column or a role that the user has given."""
    given = {*settings.outcome, *(settings.use or ()), *settings.always, *settings.auxiliary}
    # The strata and the PSUs are the same under any of a study's weights.
    others = design.choice.among if design.choice and "replicate_weights" not in design.settings else ()
    return (
        design.recognised
        and settings.weights in (None, design.settings.get("weights"), design.doubted, *others)
        and given.isdisjoint(design.columns)
    )


def _as_question(finding: Finding) -> Finding:
    return replace(finding, kind="other-design") if finding.kind == "design" else finding


def _using(label: str, values: Values) -> tuple[Remedy]:
    return (Remedy(label, values),)


def _weight_is_decided(settings: Settings) -> bool:
    return settings.weights is not None and settings.weights == settings.decided.get("design", {}).get("weights")


def _weight(table: Table, settings: Settings, design: ProposedDesign) -> Iterator[Finding]:
    if (proposed := design.settings.get("weights", design.doubted)) is None:
        return
    study, chosen, remedy = design.study, settings.weights, _using(f"Weight by {proposed}", {"weights": proposed})
    choice, decided = design.choice, _weight_is_decided(settings)
    if chosen is None:
        if proposed not in (*listed(settings.cluster_weights), *(settings.outcome if design.doubted else ())):
            kind, name = ("other-design", "") if design.doubted else ("design", design.name)
            yield Finding(kind, warning(say_unused_weight, proposed, study=name), remedy)
    elif study and study.pooled_weight and several_countries(table, study):
        pooled = fitting(table, study.pooled_weight)
        if chosen not in pooled and chosen in study_columns(table, study):
            notice = warning(say_pooled_weight, chosen, study=design.name, pooled=pooled)
            yield Finding("other-design", notice, remedy if proposed in pooled else ())
    elif choice and choice.question and decided:
        yield choice.question
    elif choice and chosen != proposed and chosen in choice.among and (choice.needed or decided):
        yield Finding("other-design", warning(say_other_weight, chosen, proposed, study=design.name), remedy)
    elif choice and chosen in choice.among:
        return
    elif study and chosen in set(study_columns(table, study)) - {proposed, *fitting(table, study.rescaled)}:
        yield Finding("other-design", warning(say_other_weight, chosen, proposed, study=design.name), remedy)


@wording("sampling.unused_weight")
def say_unused_weight(columns: Columns, study: str) -> str:
    what = f"is the sampling weight of {study}" if study else "looks like a sampling weight"
    return (
        f"Column '{columns[0]}' {what}, and is not used, so the estimates describe the sample and not its population. "
        f"To describe the population, weight by it{hint('weights', columns[0])}."
    )


@wording("sampling.other_weight")
def say_other_weight(columns: Columns, study: str) -> str:
    return (
        f"The rows are weighted by '{columns[0]}', but the weight of these rows in {study} is "
        f"'{columns[1]}'{hint('weights', columns[1])}."
    )


@wording("sampling.pooled_weight")
def say_pooled_weight(columns: Columns, study: str, pooled: Columns) -> str:
    remedy = (
        f"weight by '{pooled[0]}'{hint('weights', pooled[0])}"
        if pooled
        else f"derive the product of pspwght and pweight, and weight by that{hint('derive', 'w=pspwght * pweight')}"
    )
    return (
        f"This {study} file has several countries, and '{columns[0]}' leaves out the sizes of their populations. "
        f"To analyse them together, {remedy}."
    )


def _school_weight(settings: Settings, design: ProposedDesign) -> Iterator[Finding]:
    proposed, chosen = listed(design.settings.get("cluster_weights")), listed(settings.cluster_weights)
    remedy = _using(f"Weight the clusters by {' × '.join(proposed)}", {"cluster_weights": proposed})
    if proposed and not chosen and settings.weights not in proposed:
        yield Finding("design", warning(say_unused_cluster_weight, *proposed), remedy)
    elif chosen and set(chosen) < set(proposed):
        yield Finding("other-design", warning(say_partial_weight, *proposed, study=design.name), remedy)


@wording("sampling.unused_cluster_weight")
def say_unused_cluster_weight(columns: Columns) -> str:
    return (
        f"The file has a weight for the clusters ({' × '.join(columns)}), but they are weighted by the mean of their "
        f"rows' weights, if at all. Use it as the cluster weight{hint('cluster_weights', comma_list(columns))}."
    )


@wording("sampling.partial_weight")
def say_partial_weight(columns: Columns, study: str) -> str:
    return (
        f"The school weight of {study} is the product of {listing(columns)}, and only a part of it is used. "
        f"Name all the factors{hint('cluster_weights', comma_list(columns))}."
    )


def _errors(settings: Settings, design: ProposedDesign) -> Iterator[Finding]:
    proposed = {name: design.settings[name] for name in _ERRORS if name in design.settings}
    method = _method(settings, design)
    if settings.replicate_weights or settings.jackknife:
        yield from _replicates(settings, design)
        if design.question and design.question.notice.code == "sampling.stated_methods":
            yield replace(design.question, keeping="Use these replicates all the same")
    elif design.question:
        if not (settings.psu or is_kept("design", settings)):
            yield design.question
    elif design.study and not proposed:
        if not (settings.psu or settings.strata or design.study.schools):
            asked = _weight_is_decided(settings) and not (settings.cluster or design.study.weight_suffices)
            notice = (warning if asked else note)(say_no_design, study=design.name)
            yield Finding("no-design" if asked else "unused-design", notice, (), "Use the weight alone")
    elif "psu" in proposed or not settings.psu:  # named PSUs are as good as replicates
        unused = _columns({name: columns for name, columns in proposed.items() if not getattr(settings, name)})
        if unused and not set(unused) <= set(settings.cluster):
            weight = {"weights": settings.weights or design.settings.get("weights")}
            notice = warning(say_unused_design, *unused, study=design.name, settings=list(proposed))
            own = any(getattr(settings, name) for name in _ERRORS)  # a part that the user gave must not be replaced
            yield Finding(
                "other-design" if own else "design", notice, _using("Use this design", weight | proposed | method)
            )


def _method(settings: Settings, design: ProposedDesign) -> Values:
    """The design's, unless the user has named one."""
    named = settings.fay is not None or settings.replicate_method
    return {} if named else {name: design.settings.get(name) for name in ("fay", "replicate_method")}


@wording("sampling.no_design")
def say_no_design(_: Columns, study: str) -> str:
    return (
        f"This file has the weight of {study}, but no replicates or sampling units, so the standard errors allow for "
        "the weight alone, and may be much too small. Add those columns to the file to have the study's own."
    )


@wording("sampling.unused_design")
def say_unused_design(columns: Columns, study: str, settings: Columns) -> str:
    return (
        f"The file describes {f'the sampling design of {study}' if study else 'a sampling design'} in "
        f"{listing(columns, 2)}, which the analysis does not use, so its standard errors ignore a part of that "
        f"design. Give these columns their roles{''.join(map(hint, settings))}."
    )


def _replicates(settings: Settings, design: ProposedDesign) -> Iterator[Finding]:
    whole = design.settings.get("replicate_weights", ())
    if settings.replicate_weights and set(settings.replicate_weights) < set(whole):
        notice = warning(say_some_replicates, *whole, used=len(settings.replicate_weights))
        yield Finding("other-design", notice, _using("Use all the replicates", {"replicate_weights": whole}))
    method = _given(_method(settings, design)) if settings.weights == design.settings.get("weights") else {}
    if method and whole and set(whole) == set(settings.replicate_weights):
        yield Finding("design", note(say_unnamed_method, whole[0], whole[-1]), _using("Use the file's method", method))
    if not (settings.jackknife and design.study and design.study.both_from):
        return
    both, since = settings.replicate_method == "jk2-both", design.study.both_from[design.name]
    if design.year is None or both != (design.year >= since):
        other = "jk2" if both else "jk2-both"
        notice = (note if design.year is None else warning)(
            say_zone_replicates, study=design.name, both=both, year=design.year
        )
        label = "Use one replicate a zone" if both else "Use two replicates a zone"
        kind = "unused-design" if design.year is None else "other-design"
        yield Finding(kind, notice, _using(label, {"replicate_method": other}))


@wording("sampling.unnamed_method")
def say_unnamed_method(columns: Columns) -> str:
    return f"No method is named for the replicates '{columns[0]}' to '{columns[1]}', and the file shows theirs."


@wording("sampling.some_replicates")
def say_some_replicates(columns: Columns, used: int) -> str:
    return (
        f"Only {used} of the {len(columns)} replicate weights '{columns[0]}' to '{columns[-1]}' are used, so the "
        "standard errors are not the study's. Name all of them."
    )


@wording("sampling.zone_replicates")
def say_zone_replicates(_: Columns, study: str, both: bool, year: int | None) -> str:
    cycle = "its cycle cannot be told" if year is None else f"its name points to {year}"
    return (
        f"TIMSS from 2015 and PIRLS from 2016 use two replicates a zone, and earlier cycles one. This looks like "
        f"{study}, {cycle}, and the analysis uses {'two' if both else 'one'}. Either is valid, but only the cycle's "
        f"own gives its published standard errors{hint('replicate_method', 'jk2' if both else 'jk2-both')}."
    )


def _columns(roles: Values) -> Names:
    return tuple(name for columns in roles.values() for name in columns)
