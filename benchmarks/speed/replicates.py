"""A study of 12,000 schools with 80 replicate weights: its peak memory, and a wide refit against a narrow one."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv
from scipy.linalg import hadamard

from benchmarks.speed.processes import MIKNOCK, ROOT, Bench, measure

PUPILS, REPLICATES, VALUES = 25, 80, 10
LEVELS = [0] * 6 + [2] * 17 + [3] * 6 + [4] * 11  # of 40 predictors with 68 columns; 0 is a number


def study(schools: int) -> pd.DataFrame:
    """Each replicate is adjusted school by school, so no two schools share their factors."""
    rng, school = np.random.default_rng(1), np.arange(schools).repeat(PUPILS)
    rows = len(school)
    common = 0.3 * rng.standard_normal(schools)[school] + 0.45 * rng.standard_normal(rows)
    score, columns = 0.4 * rng.standard_normal(schools)[school] + rng.standard_normal(rows), {}
    for j, levels in enumerate(LEVELS):
        latent = common + 0.85 * rng.standard_normal(rows)
        values = np.digitize(latent, np.linspace(-1.5, 1.5, levels + 1)[1:-1]) if levels else latent.round(4)
        score += 0.04 * (values - values.mean()) / values.std()
        columns[f"x{j + 1:02}"] = np.where(rng.random(rows) < 0.05, np.nan, values)
    weight = rng.lognormal(3, 0.4, schools)[school] * rng.uniform(0.8, 1.2, rows)
    unit = np.arange(schools)
    signs = hadamard(128)[1 : REPLICATES + 1, 1 + unit // 2 % REPLICATES] * (2 * (unit % 2) - 1)
    factors = (1 + signs / 2) * rng.lognormal(0, 0.02, signs.shape)
    columns |= {f"pv{k + 1}": score + rng.normal(0, 0.3, rows) for k in range(VALUES)}
    columns |= {f"rep{r + 1}": weight * each[school] for r, each in enumerate(factors)}
    return pd.DataFrame(columns | {"school": school, "weight": weight})


def replicates(bench: Bench, schools: int = 12_000) -> Iterator[tuple[str, ...]]:
    yield "Run, CPU s", "Run, peak MB", "Refit of 20, CPU s", "Refit of 69, CPU s", "Ratio", "An error"
    path = bench.folder / f"study-{schools}.csv"
    csv.write_csv(pa.Table.from_pandas(study(schools).round(4), preserve_index=False), path)
    roles = ["--outcome=pv1,pv2", "--use=x*", "--cluster=school", "--weights=weight", "--replicate-weights=rep*"]
    # Two workers, with an imputation each, reach the peak. More imputations or draws only repeat the work.
    effort = ["--workers=2", "--imputations=2", "--draws=2", "--as-is=plausible-values", "--quiet"]
    script = Path(__file__).with_name("replicate_refit.py").read_text()
    out = bench.folder / f"study-{schools}"
    usage = measure([*MIKNOCK, "run", path, *roles, "--fay=0.5", *effort, "--out", out])
    printed = subprocess.check_output([sys.executable, "-c", script, out], cwd=ROOT)
    (_, narrow, _), (_, wide, error) = np.array(printed.split(), float).reshape(2, 3)
    figures = (f"{usage.cpu_seconds:.0f}", f"{usage.peak_mb:.0f}", f"{narrow:.2f}", f"{wide:.2f}")
    yield *figures, f"{wide / narrow:.1f}", f"{error:.6g}"


def replicates_at_a_tenth(bench: Bench) -> Iterator[tuple[str, ...]]:
    return replicates(bench, 1200)
