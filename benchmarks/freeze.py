"""A guard for changes that should alter no result: record varied analyses before, and compare after.

    python -m benchmarks.freeze FOLDER [DESIGN ...]

A design that the folder lacks is recorded, and the others are compared. The last digits depend on the processor, so the
folder belongs to one machine.
"""

import difflib
import html
import io
import json
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import miknock_core as mk

ROUNDING, MOST_LINES = 1e-10, 8
ITEMS = ["i1", "i2", "i3", "i4"]
PLAIN = ["a", "b", "skewed", "yes", "grade", "region", "noise1", "noise2"]
SCHOOLS = {"cluster": "school", "use": [*PLAIN, "urban"], "as_is": ["level:room"]}
CLASSES = {"cluster": "room", "nested_in": "school", "use": [*PLAIN, "teacher", "urban"]}
DESIGNS: dict[str, dict[str, Any]] = {
    "one level": {},
    "two levels": SCHOOLS,
    "three levels": CLASSES | {"contextual": ["a", "teacher"]},
    "slopes": SCHOOLS | {"random_slope": ["a", "yes"]},
    "terms": SCHOOLS | {"curve": "skewed", "interaction": ("a", "region"), "contextual": "b"},
    "found terms": SCHOOLS | {"outcome": "bent"},
    "fanning": {"outcome": "fanned"},
    "logit": SCHOOLS | {"outcome": "passed", "weights": "weight"},
    "ordinal": CLASSES | {"outcome": "rating", "types": {"rating": "ordinal"}},
    "count": SCHOOLS | {"outcome": "visits", "types": {"visits": "count"}, "per": "years"},
    "batteries": {"use": [*PLAIN, *ITEMS], "groups": {"mood": ITEMS[:2], "zest": ITEMS[2:]}, "scales": "zest"},
    "links": {
        "derive": {"ratio": "a / skewed"},
        "not_asked": {"amount": "yes == 0"},
        "use": [*PLAIN, "ratio", "amount"],
    },
    "values and replicates": SCHOOLS | {"outcome": "pv*", "weights": "weight", "jackknife": ("zone", "half")},
    "strata": {"weights": "weight", "psu": "school", "strata": "zone", "auxiliary": "i1", "fdr": 0.4},
    "holdout": SCHOOLS | {"holdout": 0.4, "pmm": "skewed"},
    "published": SCHOOLS | {"method": "mi-seq"},
    "copula": {"method": "xcdw", "use": ["a", "b", "yes", "grade", "noise1"]},
    "fit": SCHOOLS | {"task": "fit", "interaction": ("a", "b")},
    "subgroups": SCHOOLS | {"by": "half"},
}


def survey() -> pd.DataFrame:
    rng, rows = np.random.default_rng(0), 1200
    school, room = np.arange(rows) // 30, np.arange(rows) // 10
    a, b, noise1, noise2, trait = rng.normal(size=(5, rows)) + 0.5 * rng.normal(size=(5, 40))[:, school]
    yes, grade, region = (rng.integers(count, size=rows) for count in (2, 4, 3))
    teacher, urban = rng.normal(size=120)[room], rng.integers(2, size=40)[school]
    skewed, years = np.exp(0.6 * rng.normal(size=rows)), rng.uniform(1, 3, rows)
    eta = (0.5 + 0.2 * rng.normal(size=40)[school]) * a + 0.3 * b + 0.4 * yes + 0.15 * grade + 0.4 * (region == 1)
    eta += 0.2 * (teacher + trait + urban) + 0.4 * rng.normal(size=40)[school] + 0.3 * rng.normal(size=120)[room]
    y = eta + rng.normal(size=rows)
    frame = pd.DataFrame({"a": a, "b": b, "skewed": skewed, "yes": yes, "noise1": noise1, "noise2": noise2})
    frame["grade"] = pd.Categorical.from_codes(grade, ["low", "fair", "good", "top"], ordered=True)
    frame["region"] = np.array(["north", "south", "west"])[region]
    frame[ITEMS] = trait[:, None] + 0.6 * rng.normal(size=(rows, 4))
    frame["amount"] = np.where(yes == 1, np.exp(rng.normal(size=rows)), np.nan)
    frame = frame.mask(rng.random(frame.shape) < 0.1)
    frame["teacher"] = np.where(rng.random(120)[room] < 0.1, np.nan, teacher)
    frame["urban"] = np.where(rng.random(40)[school] < 0.1, np.nan, urban)
    frame[["pv1", "pv2", "pv3"]] = y[:, None] + 0.5 * rng.normal(size=(rows, 3))
    return frame.assign(
        y=np.where(rng.random(rows) < 0.03, np.nan, y),
        bent=y + 0.3 * b**2 + 0.5 * a * yes,
        fanned=eta + np.exp(0.6 * a) * rng.normal(size=rows),
        passed=(y > 1).astype(int),
        rating=np.digitize(y, [0, 1, 2]),
        visits=rng.poisson(years * np.exp(eta / 2) * rng.gamma(4, 1 / 4, rows)),
        **{"years": years, "school": school, "room": room, "zone": school // 2, "half": school % 2},
        weight=rng.uniform(1, 3, rows) * rng.uniform(1, 2, 40)[school],
    )


def frozen(options: dict[str, Any]) -> dict[str, Any]:
    """The imputations, W, every table that the run writes, and the text of its report."""
    options = {"outcome": "y", "use": PLAIN, "imputations": 3, "draws": 5, "sweeps": 3} | options
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        result = getattr(mk, str(options.pop("task", "run")))(survey(), out=folder, workers=1, **options)
        tables = {path.name: path.read_text("utf-8") for path in folder.glob("*.csv")}
        report = re.sub(r"<(svg|style)\b.*?</\1>", "", (folder / "report.html").read_text("utf-8"), flags=re.DOTALL)
        first = next(iter(result.values())) if isinstance(result, mk.Subgroups) else result
        w = [] if first.evidence is None else first.evidence.w.ravel().tolist()
        arrays = {"fills": first.fills.ravel().tolist(), "W": w}
    lines = (html.unescape(re.sub(r"<[^>]*>", " ", line)) for line in re.split(r"</(?:p|tr|li|h\d|figure)>", report))
    sentences = [part for line in lines for part in re.split(r"(?<=\.) (?=[A-Z])", " ".join(line.split()))]
    return {"arrays": arrays, "tables": tables, "text": sentences}


def differences(before: dict[str, Any], after: dict[str, Any]) -> list[str]:
    """An array or a table gives its largest change, against the largest value of that array or column."""
    gaps = {name: _gap(old, after["arrays"][name]) for name, old in before["arrays"].items()}
    for name, text in before["tables"].items():
        old, new = (pd.read_csv(io.StringIO(each)) for each in (text, after["tables"].get(name, "none")))
        gap, column = max((_gap(old[column], new[column]) if column in new else np.inf, column) for column in old)
        gaps[f"{name} ({column})"] = gap
    numbers = ", ".join(f"{name} {gap:.0e}" for name, gap in gaps.items() if gap > ROUNDING)
    lines = difflib.unified_diff(before["text"], after["text"], n=0, lineterm="")
    changed = [line[:200] for line in lines if line[:2] not in ("--", "++", "@@")]
    return [numbers] * bool(numbers) + changed[:MOST_LINES] + [f"{len(changed)} lines"] * (len(changed) > MOST_LINES)


def _gap(before: Any, after: Any) -> float:
    old, new = pd.Series(before), pd.Series(after)
    if old.equals(new):
        return 0.0
    if old.dtype.kind != "f" or new.dtype.kind != "f" or not old.isna().equals(new.isna()):
        return np.inf
    return float((old - new).abs().max() / old[np.isfinite(old)].abs().max())


def main(folder: Path, names: list[str]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name in names or DESIGNS:
        now, path = frozen(DESIGNS[name]), folder / f"{name}.json"
        if not path.exists():
            path.write_text(json.dumps(now), "utf-8")
            print(f"{name}: recorded")
        else:
            found = differences(json.loads(path.read_text("utf-8")), now)
            print(f"{name}: {'differs' if found else 'identical'}", *found, sep="\n    ")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
