"""Which columns are sampling weights, by their names; and which are replicates of one, by their values."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.data.ids import words
from miknock_core.data.plausible_values import has_gaps, numbered_families
from miknock_core.data.table import Table, matching, searched_once
from miknock_core.design.sampling import DOUBLED, DROPPED, blanks_as_zeros, method_of, movement
from miknock_core.settings.declarations import Names, Values

SAMPLING_WEIGHT = re.compile(
    r"(tot|hou|sen|sch|stu|mat|sci|tch|fnl|fin|final|psp|samp|svy|rep) ?wgh?t|wgt ?(fac|adj|lev|tot|fin|sch|stu)"
    r"|\b(p|d|an|per|fin|final|samp|sampl\w+|survey|design|total|student|pupil|school|house|sen|senate)"
    r" ?(weight|wt)s?\b|^w_\w*(wt|str\d)|^wt(finl|ss|int|mec)|^spfwt|^origwt|^hh?weight$"
    r"|\bweight (total|final|student|pupil|school)\b"
    r"|gewichtung|hochrechnung|pond[eé]ra(tion|dor|ci)|\bpeso (studente|scuola|classe|campion|muestral|amostral)"
)
# These may as well be kilograms, so only replicates can vouch for them.
ANY_WEIGHT = re.compile(
    r"^(w|wt|pw|weights?|peso|poids|gewicht)( ?\d+)?$|\b(wt|weights|(f|rep) ?(weight|wt))\b|(?<!b)(?<!birth )wgh?t"
    r"|^(anal|pool)wt"
)
BODY = re.compile(r"\b(kgs?|kilo\w*|lbs?|pounds?|grams?|oz|ounces?|body|birth)\b")


def described(table: Table, name: str) -> str:
    return f"{words(name)} {words(table.columns[name].label)}"


def is_weight(table: Table, name: str, surely: bool = False) -> bool:
    texts = _texts(table, name)
    named = any(map(SAMPLING_WEIGHT.search, texts)) or (not surely and ANY_WEIGHT.search(texts[1]))
    if not named or (values := table.numbers(name)) is None:
        return False
    codes = [float(code) for code in table.columns[name].suggested_missing]
    values = values[~np.isnan(values) & ~np.isin(values, codes)]
    if (values < 0).any() or not (values > 0).any() or table.columns[name].kind == "binary":
        return False
    return not (surely and _of_a_body(table, name, values))


def may_be_weight(table: Table, name: str) -> bool:
    """Loosely named like one, and not a body's."""
    return is_weight(table, name) and not _of_a_body(table, name, table.frame[name].to_numpy())


def _texts(table: Table, name: str) -> tuple[str, ...]:
    return name.casefold(), words(name), words(table.columns[name].label)


def _of_a_body(table: Table, name: str, values: Array) -> bool:
    """A final weight or a pupil's weight may be in kilograms or pounds: rounded, and within a narrow range."""
    if BODY.search(described(table, name)):
        return True
    low, middle, high = np.nanquantile(values, [0.01, 0.5, 0.99])
    rounded = np.allclose(values, values.round(1), rtol=0, atol=1e-4, equal_nan=True)
    vouched = re.search("sampl|surv|design", str(_texts(table, name)))
    return bool(rounded and not vouched and 15 <= middle <= 250 and middle / 2.5 < low < high < 2.5 * middle)


# Replicates are a numbered family of columns that move around one weight, or around 1.

REPLICATE = re.compile(r"rep\w* ?w[egt]|w[eght]+ ?rep|brr|bsw|wtbs|boot ?(strap|w)|jackknife|rwg?t|sdr ?w")
LEAST_REPLICATES = 8
LEVEL_JUMP = 2  # between the means of two neighbours that are not replicates of one weight
LEAST_MOVE = 0.15  # repeated measures and plausible values stay nearer to their mean
SCALE_POINTS = 12
STEPS = 5  # values that hold nearly all the factors of replicates that were not raked
ROWS = 1_000
OFFERED = 3


@dataclass(frozen=True)
class ReplicateSet:
    names: Names
    weight: str | None  # the one that they replicate, if that shows
    method: tuple[str, float | None] | None  # with Fay's factor, if they show
    change: float  # their root mean square move
    sure: bool  # that they are replicates at all
    drops: bool  # some rows from some replicates, as every jackknife does
    weights: Names = ()  # what multipliers may multiply, where it does not show

    @classmethod
    def of(cls, names: Names, weight: str | None, factors: Array, sure: bool, weights: Names = ()) -> Self:
        return cls(names, weight, method_of(factors), movement(factors), sure, bool((factors < DROPPED).any()), weights)


def method_settings(method: str, fay: float | None) -> Values:
    return {"replicate_method": method} if fay is None else {"fay": fay}


def as_pattern(table: Table, names: Names) -> Names:
    """A glob that stands for exactly these columns, or else they themselves."""
    stems = (title for title, run in numbered_families(names).items() if len(run) == len(names))
    globs = (stem.replace("*", digits) for stem in stems for digits in ("*", "[0-9]*", "[1-9]*", "*[1-9]*"))
    return next(((glob,) for glob in globs if matching(table, glob) == list(names)), names)


@searched_once
def replicate_sets(table: Table) -> tuple[ReplicateSet, ...]:
    numeric = [name for name in table.columns if table.numbers(name) is not None]
    families = [members for members in numbered_families(numeric).values() if len(members) >= LEAST_REPLICATES]
    # A full-sample weight has no number, or the first one.
    numbered = {name for members in families for name in list(members.values())[1:]}
    free = [name for name in numeric if name not in numbered]
    return tuple(found for each in families for found in _in_family(table, each, free))


def _in_family(table: Table, members: dict[int, str], free: list[str]) -> Iterator[ReplicateSet]:
    """A file may number all its columns alike, so replicates may be just a stretch of a family."""
    names = tuple(members.values())
    whole = None if has_gaps(members) else _as_replicates(table, names, free)
    if whole and whole.weight:
        yield whole
        return
    levels = np.abs(table.frame[list(names)].mean().to_numpy(dtype=float))
    jumps = np.maximum(levels[1:], levels[:-1]) > LEVEL_JUMP * np.minimum(levels[1:], levels[:-1])
    runs = (names[start:end] for start, end in pairwise([0, *(np.flatnonzero(jumps) + 1), len(names)]))
    runs = (run for run in runs if len(run) >= LEAST_REPLICATES and (run != names or has_gaps(members)))
    parts = [found for run in runs if (found := _as_replicates(table, run, list(dict.fromkeys([*free, run[0]]))))]
    yield from [whole] if whole and not any(part.weight for part in parts) else parts


def _numbers(table: Table, names: Names | list[str], rows: Array) -> Array:
    return np.column_stack([np.asarray(table.numbers(name))[rows] for name in names])


def _as_replicates(table: Table, run: Names, free: list[str]) -> ReplicateSet | None:
    rows = np.flatnonzero(table.frame[list(run[-LEAST_REPLICATES:])].notna().any(axis=1).to_numpy())
    rows = rows[:: -(-len(rows) // ROWS) or 1]
    values = _numbers(table, run, rows)
    filled = blanks_as_zeros(values)
    usable = np.isfinite(values).all(1) & (values[:, 1:].sum(1) > 0)  # a row of zero weight has no factors
    if usable.sum() < 4 or (values[usable] < 0).mean() > 0.05:
        return None
    rows, values = rows[usable], values[usable]
    texts = _texts(table, run[-1])
    named = bool(REPLICATE.search(str(texts)) or is_weight(table, run[-1], surely=True))
    hinted = named or bool(ANY_WEIGHT.search(texts[1]) or re.search(r"\b(rep|jk|bs)", texts[1]))
    scale = bool((values == values.round()).all() and len(np.unique(values)) <= SCALE_POINTS)  # as a battery's answers
    if scale and not hinted and abs(values.mean() - 1) > 0.1:
        return None
    weight = _centre(table, run, [name for name in free if name not in run[1:]], rows, values)
    if weight == run[0]:
        run, values = run[1:], values[:, 1:]
    if weight is not None and (full := _numbers(table, (weight,), rows)[:, 0]).any() and not np.allclose(full, 1):
        found = _around_a_weight(table, run, weight, values[full > 0], full[full > 0], named, hinted)
        return found if named or not scale or (found and found.method and is_weight(table, weight)) else None
    if filled and not named:  # repeated measures that are blank half the time look like half-samples
        return None
    if np.median(np.abs(values.mean(1) - 1)) < 0.1 + 1 / len(run):
        others = [name for name in free if name not in run]
        return _around_one(table, run, others, values, named, hinted, scale)
    factors = values / values.mean(1, keepdims=True)
    method = None if scale else method_of(factors)
    shown = method is not None and _exchangeable(factors) and _clear_cut(factors, method[0])
    if shown or (not scale and _drops_once(factors)) or (named and len(run) >= 2 * LEAST_REPLICATES):
        return ReplicateSet.of(run, None, factors, sure=hinted)
    return None


def _centre(table: Table, run: Names, free: list[str], rows: Array, values: Array) -> str | None:
    """The column that the rows' means are much nearer to than their single values are."""
    means, others = values[:, 1:].mean(1, keepdims=True), _numbers(table, free, rows)
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps = np.fmin(np.abs(means / others - 1), 1)
    distances = np.sqrt((gaps**2).mean(0))
    change = movement(values[:, 1:] / means)
    if run[0] in free:  # a jackknife's first replicate is near the means in most rows, but no nearer than the others
        first, zero = free.index(run[0]), re.search(r"(?<!\d)0+(?!\d)", run[0])
        if distances[first] > 0.5 * change or (np.allclose(values[:, 0], 1) and not zero):
            gaps[:, first] = distances[first] = 1
        distances[first] += -1e-3 if zero else 1e-3  # of two copies of the weight, number 0 is the one
    nearest = np.flatnonzero(distances <= distances.min() + 1e-4)
    best = max(nearest, key=lambda place: is_weight(table, free[place]))
    return free[best] if np.median(gaps[:, best]) < min(0.45 * change, 0.3) else None


def _around_a_weight(
    table: Table, run: Names, weight: str, values: Array, full: Array, named: bool, hinted: bool
) -> ReplicateSet | None:
    factors = values / full[:, None]
    method, change = method_of(factors), movement(factors)
    named, hinted = named or is_weight(table, weight, surely=True), hinted or is_weight(table, weight)
    score = _is_their_mean(full, values)
    if method and (hinted or _exchangeable(factors)):
        sure = named or not score or is_weight(table, weight) or _clear_cut(factors, method[0])
        return ReplicateSet.of(run, weight, factors, sure) if sure else None
    if not _exchangeable(factors):
        return None
    if (named and change > 0.03) or _drops_once(factors):
        return ReplicateSet.of(run, weight, factors, sure=True)
    near = np.median(np.abs(factors.mean(1) - 1)) < 0.25 * change
    likely = near and _unrelated(factors) and (_in_steps(factors) or (change > LEAST_MOVE and not score))
    return ReplicateSet.of(run, weight, factors, sure=hinted) if likely else None


def _around_one(
    table: Table, run: Names, free: list[str], factors: Array, named: bool, hinted: bool, scale: bool
) -> ReplicateSet | None:
    """Multipliers say nothing of the weight that they multiply, so only its name can."""
    method, change = method_of(factors), movement(factors)
    weights = [name for name in free if is_weight(table, name, surely=True)] or [
        name for name in free if may_be_weight(table, name)
    ]
    shown = not scale and _exchangeable(factors) and bool(method or _drops_once(factors))
    sure = (named and change > 0.03) or shown or bool(method and hinted)
    shapeless = change > LEAST_MOVE and not scale and _unrelated(factors)
    if not (sure or (weights and (method or shapeless) and _exchangeable(factors))):
        return None
    if len(weights) == 1:
        return ReplicateSet.of(run, weights[0], factors, sure)
    positive = (n for n in free if table.columns[n].kind == "continuous" and (table.frame[n] >= 0).all())
    place = list(table.columns).index
    nearest = sorted(weights or positive, key=lambda name: abs(place(name) - place(run[0])))
    return ReplicateSet.of(run, None, factors, sure, tuple(nearest[:OFFERED]))


def _exchangeable(factors: Array) -> bool:
    """Replicates move some rows up and others down. An item or a wave has a level of its own."""
    return movement(factors.mean(0)) < 0.7 * movement(factors)


def _unrelated(factors: Array) -> bool:
    """A replicate's move says nothing of the next one's. Waves resemble their neighbours."""
    moves = factors - 1
    return bool(np.mean(moves[:, 1:] * moves[:, :-1]) < 0.2 * np.mean(moves**2))


def _drops_once(factors: Array) -> bool:
    """As any jackknife does, stratified or with some of its replicates lost. Most other factors stay near 1."""
    dropped = (factors < DROPPED).sum(1)
    once = (
        (times <= 1).mean() > 0.98 and times.mean() > 0.3 for times in (dropped, dropped + (factors > DOUBLED).sum(1))
    )
    return bool(dropped.mean() > 0.1 and any(once) and np.median(np.abs(factors - 1)) < 0.15)


def _in_steps(factors: Array) -> bool:
    """Whether the factors take a few values, and every row has some that move. A measure's ratios take any."""
    if (change := movement(factors)) < 0.03 or (factors < DROPPED).mean() > 0.6:
        return False
    steps = np.round((factors - 1) / change * 10)
    counts = np.sort(np.unique(steps, return_counts=True)[1])
    return bool(counts[-STEPS:].sum() > 0.9 * steps.size and steps.any(1).mean() > 0.8)


def _clear_cut(factors: Array, method: str) -> bool:
    """Polarised answers lie on two sides of their mean too, and counts are often zero, but at no set distance."""
    if method in ("fay", "bootstrap"):
        return bool(np.ptp(np.quantile(np.abs(factors - 1), [0.25, 0.75])) < 0.15 * movement(factors))
    return True


def _is_their_mean(full: Array, values: Array) -> bool:
    """Up to its rounding, as a scale score is."""
    decimals = next((k for k in range(6) if np.allclose(full, full.round(k), rtol=0, atol=1e-9)), 6)
    return bool((np.abs(values.mean(1) - full) <= 0.51 * 10.0**-decimals + 1e-6 * full).mean() > 0.95)
