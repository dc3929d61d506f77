"""How often the 95% intervals of ordinal, count and Cox models hold the true values, after imputation.

python -m benchmarks.validation.family_coverage [ordinal-1 count-2 duration-2 ...] [--data-sets 1000] [--out FOLDER]
"""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import miknock_core
from miknock_core.base.arrays import Array
from miknock_core.base.files import atomic

# The family, and the number of levels.
CASES = ("ordinal-1", "ordinal-2", "count-1", "count-2", "duration-1", "duration-2")
CLUSTERS, SIZE, IMPUTATIONS = 40, 10, 3
CUTS, INTERCEPT, THETA, CLUSTER_SD = (-1.0, 0.3, 1.8), 0.3, 2.0, 0.6
SLOPES = {"ordinal": (0.5, 0.8, -0.7), "count": (0.25, 0.45, -0.4), "duration": (0.3, 0.5, -0.5)}
HAZARD = 0.25  # over those years, about 75% of the times are censored


def data_set(kind: str, clustered: bool, rng: np.random.Generator) -> pd.DataFrame:
    """A number and a yes or no each lack about a quarter of their values, more often at a high outcome or an event."""
    cluster = np.arange(CLUSTERS).repeat(SIZE)
    rows, seen = len(cluster), rng.standard_normal(len(cluster))
    number, answer = rng.normal(0.4 * seen, 0.9), (rng.logistic(0.6 * seen) > 0).astype(float)
    eta = SLOPES[kind] @ np.array([seen, number, answer]) + clustered * rng.normal(0, CLUSTER_SD, CLUSTERS)[cluster]
    years = rng.uniform(0.5, 2, rows)
    if kind == "ordinal":
        y = np.searchsorted(CUTS, rng.logistic(eta))
    elif kind == "count":
        y = rng.negative_binomial(THETA, THETA / (THETA + years * np.exp(INTERCEPT + eta)))
    else:
        y = np.minimum(rng.standard_exponential(rows) / (HAZARD * np.exp(eta)), years)
    high = y < years if kind == "duration" else y > np.median(y)
    chance = expit(-1.2 + 0.9 * high - 0.35 + 0.3 * seen)
    number[rng.random(rows) < chance] = answer[rng.random(rows) < chance] = np.nan
    frame = pd.DataFrame({"y": y, "seen": seen, "number": number, "answer": answer, "cluster": cluster})
    return frame.assign(years=years, event=high * 1)


def covered(case: str, seed: int) -> Array:
    """For the first cut point or the intercept, and each slope: whether it is covered, and the error in SEs."""
    kind, clustered = case[:-2], case.endswith("2")
    roles: dict[str, Any] = {"cluster": ["cluster"] if clustered else [], "per": "years" if kind == "count" else None}
    roles |= {"event": "event"} if kind == "duration" else {"types": {"y": kind}, "errors": "model"}
    frame = data_set(kind, clustered, np.random.default_rng([CASES.index(case), seed]))
    use = ["seen", "number", "answer"]
    result = miknock_core.fit(
        frame,
        outcome="y",
        use=use,
        imputations=IMPUTATIONS,
        seed=seed,
        workers=1,
        as_given=True,
        **roles,
    )
    assert isinstance(result, miknock_core.Result)
    table, truth = (
        result.coefficients.iloc[[0, -3, -2, -1]],
        [CUTS[0] if kind == "ordinal" else INTERCEPT, *SLOPES[kind]],
    )
    holds = (table["ci_low"] <= truth) & (truth <= table["ci_high"])
    found = np.array([holds, (table["estimate"] - truth) / table["std_error"]], float)
    if kind == "duration":  # it has no intercept
        found[:, 0] = np.nan
    return found


def studied(case: str, count: int, folder: Path | None, measure: Callable[[str, int], Array] = covered) -> Array:
    """The first data sets of a case. Those that a folder holds are not run again."""
    path = folder and folder / f"{case}.npy"
    found = list(np.load(path)) if path and path.exists() else []
    for seed in range(len(found), count):
        found.append(measure(case, seed))
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic(path, durable=False) as temporary, temporary.open("wb") as file:
                np.save(file, found)
    return np.array(found[:count])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--data-sets", type=int, default=1000)
    parser.add_argument("--out", type=Path, help="a folder to keep the data sets' figures in, and resume from")
    options = parser.parse_args()
    print("Coverage, with the mean error in standard errors.\n")
    print(
        "| Case | Intercept or first cut | Complete number | Number with gaps | Yes or no with gaps |\n"
        + "|---" * 5
        + "|"
    )
    for case in options.cases:
        shares, errors = studied(case, options.data_sets, options.out).mean(0)
        cells = (
            f"{share:.1%} ({error:+.2f})" if share >= 0 else "" for share, error in zip(shares, errors, strict=True)
        )
        print("| " + " | ".join([case, *cells]) + " |", flush=True)


if __name__ == "__main__":
    main()
