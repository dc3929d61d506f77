"""The default beside release 0.1, and beside knockpy."""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import chdir
from importlib.util import find_spec
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd

import miknock_core
from benchmarks.speed.processes import Bench, Usage
from benchmarks.speed.workloads import SWEPT

Table = Iterator[tuple[str, ...]]

ROOT, PAIRS = Path(__file__).parents[2], 7
ROWS, PREDICTORS, REAL, DRAWS = 1000, 100, 10, 31


def _checkouts(bench: Bench) -> tuple[Path, Path]:
    if bench.released is None:
        raise SystemExit("This section needs --released, a checkout of commit 73db9c8.")
    return bench.released, ROOT


def against_release(bench: Bench) -> Table:
    """The versions take turns, and the ratio is taken within pairs, since a machine's pace drifts."""
    yield "Work", "Measure", "Release 0.1", "This version", "Median ratio", "Lowest", "Highest"

    def usage(checkout: Path, workload: str) -> Usage:
        with chdir(checkout):  # -m takes the package from the working folder
            return bench.run(workload, "masked")[0]

    for workload in ("paper", "application"):
        _, *runs = [[usage(checkout, workload) for checkout in _checkouts(bench)] for _ in range(PAIRS + 1)]
        for measure, field in (("CPU seconds", "cpu_seconds"), ("Seconds", "seconds")):
            pairs = [[getattr(run, field) for run in pair] for pair in runs]
            ratios = [new / old for old, new in pairs]
            figures = (*map(median, zip(*pairs, strict=True)), median(ratios), min(ratios), max(ratios))
            yield workload, measure, *(f"{figure:.2f}" for figure in figures)


def sweeps(bench: Bench) -> Table:
    yield "Work", "Release 0.1, CPU s", "This version, CPU s", "Ratio"
    script = Path(__file__).with_name("one_sweep.py").read_text()
    for workload in SWEPT:
        command = [sys.executable, "-c", script, str(bench.written(workload))]
        pairs = [[float(subprocess.check_output(command, cwd=each)) for each in _checkouts(bench)] for _ in range(3)]
        old, new = map(median, zip(*pairs, strict=True))
        yield workload, f"{old:.3f}", f"{new:.3f}", f"{median(old / new for old, new in pairs):.1f}"


def against_knockpy(bench: Bench) -> Table:
    """knockpy's filter runs once a draw. It fits its knockoff model each time, unless it is handed one."""
    yield "Program", f"CPU s for {DRAWS} draws", "Real predictors found", "Over ours"
    rng, names = np.random.default_rng(1), [f"x{j:03}" for j in range(PREDICTORS)]
    lags = np.abs(np.subtract.outer(*[np.arange(PREDICTORS)] * 2))
    x, real = rng.multivariate_normal(np.zeros(PREDICTORS), 0.5**lags, ROWS), rng.permutation(PREDICTORS)[:REAL]
    y = 0.25 * x[:, real].sum(1) + rng.standard_normal(ROWS)
    frame = pd.DataFrame(x, columns=names).assign(y=y)
    for _ in range(2):  # the first loads the kernels
        started = time.process_time()
        result = miknock_core.run(frame, outcome="y", imputations=1, draws=DRAWS, seed=1, workers=1)
        ours = time.process_time() - started
    assert isinstance(result, miknock_core.Result)
    yield "miknock", f"{ours:.2f}", str(sum(names[j] in result.selected for j in real)), "1"
    if find_spec("knockpy") is None:
        return
    from knockpy import KnockoffFilter, knockoffs

    for title, shared in (("knockpy, with its defaults", False), ("knockpy, with one knockoff model", True)):
        started = time.process_time()
        sampler = knockoffs.GaussianSampler(x, method="maxent") if shared else "gaussian"
        runs = [KnockoffFilter(ksampler=sampler, fstat="lasso").forward(X=x, y=y, fdr=0.2) for _ in range(DRAWS)]
        theirs = time.process_time() - started
        yield title, f"{theirs:.2f}", str((np.mean(runs, 0)[real] >= 0.5).sum()), f"{theirs / ours:.0f}"
