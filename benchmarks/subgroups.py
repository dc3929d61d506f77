"""Time `--by` on a study shaped like PISA, beside one country's run. Needs Linux or macOS.

python -m benchmarks.subgroups --countries 80 --baseline CHECKOUT
"""

import argparse
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv
from scipy.linalg import hadamard

from benchmarks.speed.processes import Usage, measure
from benchmarks.speed.workloads import application

PUPILS, SCHOOLS, VALUES, REPLICATES, INDICES = 7_500, 250, 10, 80, 10
ROOT = Path(__file__).resolve().parents[1]
OPTIONS = [
    *("--outcome=PV*", "--cluster=school", "--use=x*", "--weights=weight", "--replicate-weights=replicate*"),
    *("--fay=0.5", "--seed=1", "--quiet"),
]


def country(number: int) -> tuple[pd.DataFrame, dict[str, str]]:
    """The 30 factors of the paper's application and 10 continuous indices, and the predictors' kinds."""
    frame, settings = application(PUPILS, SCHOOLS, seed=1 + number)
    rng, school = np.random.default_rng(number), frame["school"].to_numpy()
    indices = rng.standard_normal((PUPILS, INDICES))
    score = frame.pop("y").to_numpy() + 0.1 * indices[:, : INDICES // 2].sum(1)
    indices[rng.random(indices.shape) < 0.05] = np.nan
    weight = rng.lognormal(3, 0.4, SCHOOLS)[school] * rng.uniform(0.9, 1.1, PUPILS)
    signs = hadamard(128)[1 : REPLICATES + 1, school // 2 % REPLICATES] * (-1) ** school
    columns = {
        **{f"x{31 + j}": index for j, index in enumerate(indices.T)},
        **{f"PV{k + 1}": 500 + 90 * (score + rng.normal(0, 0.3, PUPILS)) for k in range(VALUES)},
        "weight": weight,
        **{f"replicate{r + 1}": weight * (1 + 0.5 * sign) for r, sign in enumerate(signs)},
    }
    frame = pd.concat([frame, pd.DataFrame(columns).round(4)], axis=1)
    return frame.assign(country=f"C{number + 1:02}", school=school + SCHOOLS * number), dict(settings.types)


def write(path: Path, countries: int) -> list[str]:
    """Returns the options that give the types."""
    first, kinds = country(0)
    with csv.CSVWriter(path, pa.Schema.from_pandas(first)) as writer:
        for number in range(countries):
            writer.write_table(pa.Table.from_pandas(country(number)[0]))
    return [f"--type={name}={kind}" for name, kind in kinds.items()]


def run(checkout: Path, file: Path, *options: str) -> Usage:
    with chdir(checkout), tempfile.TemporaryDirectory() as out:  # -m takes the package from the working folder
        return measure([sys.executable, "-m", "miknock_core", "run", file, *OPTIONS, *options, "--out", out])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.subgroups", description=__doc__)
    parser.add_argument("--countries", type=int, default=80)
    parser.add_argument("--baseline", type=Path, default=ROOT, help="the checkout that runs one country; default: this")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        one, every = Path(folder, "one.csv"), Path(folder, "all.csv")
        types = write(one, 1)
        write(every, options.countries)
        for checkout in dict.fromkeys([options.baseline.resolve(), ROOT]):  # compile the kernels
            run(checkout, one, *types, "--outcome=PV1", "--imputations=1", "--draws=1")
        # A machine's pace drifts, so the short run is the median of some before the long one and some after it.
        singles = [run(options.baseline.resolve(), one, *types) for _ in range(3)]
        whole = run(ROOT, every, *types, "--by=country")
        singles += [run(options.baseline.resolve(), one, *types) for _ in range(2)]
    single = sorted(singles, key=lambda usage: usage.cpu_seconds)[len(singles) // 2]
    print("| Work | Seconds | CPU seconds | Peak MB | CPU over one country's |\n|---|---|---|---|---|")
    for work, usage in (("One country, baseline", single), (f"{options.countries} countries, `--by`", whole)):
        figures = f"{usage.seconds:.1f} | {usage.cpu_seconds:.1f} | {usage.peak_mb:,.0f}"
        print(f"| {work} | {figures} | {usage.cpu_seconds / single.cpu_seconds:.1f} |")


if __name__ == "__main__":
    main()
