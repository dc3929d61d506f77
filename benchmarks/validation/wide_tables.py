"""Coverage and false discoveries where the imputation works in batches.

python -m benchmarks.validation.wide_tables [--out FOLDER] [--data-sets N] [CASE ...]
"""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.speed import workloads
from benchmarks.validation.family_coverage import studied
from miknock_core.analysis import pipeline
from miknock_core.analysis.simulation.designs.paper import coefficients
from miknock_core.analysis.simulation.designs.sheet import DesignOptions, standardised
from miknock_core.base.arrays import Array
from miknock_core.data.frames import table_from_frame
from miknock_core.models.refit import Refitter
from miknock_core.prepare.building import prepare
from miknock_core.settings.settings import Settings

Drawn = tuple[pd.DataFrame, Settings, Array]  # with each candidate's true slope
IMPUTATIONS, DRAWS = 5, 13
ROWS, PREDICTORS, COMPLETE, PUPILS = 1200, 280, 100, 10
COLUMNS = "Real predictors", "Null ones", "Real slopes over the truth", "PFER", "TPR"


def five_hundred(seed: int) -> Drawn:
    """The design that the benchmarks time."""
    frame, settings = workloads.wide(seed=seed)
    slopes = coefficients(DesignOptions().non_null)
    return frame, settings, np.pad(slopes, (0, len(settings.types) - len(slopes)))


def dense(seed: int, clustered: bool = False) -> Drawn:
    """Hard on any shortcut: many weak predictors drive the gaps together, and real ones mask each other in pairs."""
    rng, school = np.random.default_rng([seed, clustered]), np.arange(ROWS) // PUPILS
    x = np.sqrt(0.1) * rng.standard_normal((ROWS, 1)) + np.sqrt(0.9) * rng.standard_normal((ROWS, PREDICTORS))
    if clustered:
        x = np.sqrt(0.85) * x + np.sqrt(0.15) * rng.standard_normal((ROWS // PUPILS, PREDICTORS))[school]
    x[:, 1:6:2] = 0.7 * x[:, 0:6:2] + np.sqrt(1 - 0.7**2) * x[:, 1:6:2]
    binary = np.arange(6, PREDICTORS, 2)
    x[:, binary] = x[:, binary] > np.resize([-0.5, 0, 0.8], len(binary))
    slopes = np.r_[[0.3, -0.3] * 3, 0.2 / x[:, 6:12].std(0), np.zeros(PREDICTORS - 12)]
    y = x @ slopes + rng.standard_normal(ROWS) + clustered * 0.5 * rng.standard_normal(ROWS // PUPILS)[school]
    chance = expit(-1.9 + 0.7 * standardised(x[:, -COMPLETE:].sum(1)) + 0.5 * standardised(y))
    x[:, :-COMPLETE][rng.random((ROWS, PREDICTORS - COMPLETE)) < chance[:, None]] = np.nan
    kinds = {f"x{j:03}": "binary" if j in binary else "continuous" for j in range(PREDICTORS)}
    settings = Settings.build(outcome=("y",), use=tuple(kinds), types=kinds, cluster=("school",) * clustered)
    return pd.DataFrame(x, columns=list(kinds)).assign(y=y, school=school), settings, slopes


CASES: dict[str, Callable[[int], Drawn]] = {
    "500-predictors": five_hundred,
    "dense": dense,
    "dense-clustered": partial(dense, clustered=True),
}


def measured(case: str, seed: int) -> Array:
    """One data set's figures, as in `COLUMNS`. The intervals are those of the model with every candidate."""
    frame, settings, slopes = CASES[case](seed)
    truth = pd.Series(slopes, list(settings.types))
    settings = settings.replace(seed=seed, imputations=IMPUTATIONS, draws=DRAWS)
    result = pipeline.analyse(*prepare(table_from_frame(frame), settings), workers=1)
    fitted = Refitter(result.dataset, result.fills).fit(tuple(truth.index)).coefficients
    fitted = fitted.set_index("variable").loc[truth.index]
    covered = 100 * truth.between(fitted["ci_low"], fitted["ci_high"])
    real, selected = truth != 0, truth.index.isin(result.selected)
    ratio = (fitted["estimate"] / truth)[real].mean()
    return np.array([covered[real].mean(), covered[~real].mean(), ratio, selected[~real].sum(), selected[real].mean()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--data-sets", type=int, default=30)
    parser.add_argument("--out", type=Path, help="a folder to keep the data sets' figures in, and resume from")
    options = parser.parse_args()
    print("| " + " | ".join(["Design", *COLUMNS]) + " |\n" + "|---" * (1 + len(COLUMNS)) + "|")
    for case in options.cases:
        found = pd.DataFrame(studied(case, options.data_sets, options.out, measured))
        figures = zip(found.mean(), found.sem(), (1, 1, 3, 2, 3), strict=True)
        cells = (f"{mean:.{digits}f} ({error:.{digits}f})" for mean, error, digits in figures)
        print("| " + " | ".join([case, *cells]) + " |", flush=True)


if __name__ == "__main__":
    main()
