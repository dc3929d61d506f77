"""Where users wait, in CPU time, beside an earlier checkout.

The versions take turns, and a ratio is taken within a pair of runs, since a machine's pace drifts.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

from benchmarks import subgroups
from benchmarks.speed.processes import BRIEFLY, ROOT, Bench, Usage, environment_of

Timed = Callable[[Path], Usage]  # of a checkout


@dataclass(frozen=True)
class Work:
    title: str
    target: float  # of the ratio
    pairs: int
    prepared: Callable[[Bench], Timed]


def _process(workload: str, *options: str) -> Callable[[Bench], Timed]:
    return lambda bench: lambda checkout: bench.run(workload, "masked", *options, checkout=checkout)[0]


def _first_run(bench: Bench) -> Timed:
    def timed(checkout: Path) -> Usage:
        with tempfile.TemporaryDirectory() as empty:
            return bench.miknock(bench.arguments("small"), checkout, NUMBA_CACHE_DIR=empty)[0]

    return timed


def _inside(checkout: Path, script: str, *arguments: Path) -> list[float]:
    """The figures that a script of this folder prints, with that checkout's package."""
    command = [sys.executable, "-c", Path(__file__).with_name(script).read_text(), *map(str, arguments)]
    return list(map(float, subprocess.check_output(command, cwd=checkout, env=environment_of(checkout)).split()))


def _factor_inside(bench: Bench) -> Timed:
    def timed(checkout: Path) -> Usage:
        seconds, cpu_seconds = _inside(checkout, "one_analysis.py", bench.written("200 levels"))
        return Usage(seconds, cpu_seconds, 0)

    return timed


def _countries(bench: Bench) -> Timed:
    one, every = (subgroups.written(bench.folder / f"{n}-countries.csv", n) for n in (1, bench.countries))

    def timed(checkout: Path) -> Usage:
        bench.miknock([*one, "--outcome=PV1,PV2", *BRIEFLY], checkout)
        return bench.miknock([*every, "--by=country"], checkout)[0]

    return timed


TWO = "--imputations=2"
WORK = {
    "small": Work("600 rows and 7 candidates", 0.5, 5, _process("small")),
    "paper": Work("The paper's design", 0.7, 5, _process("paper")),
    "application": Work("The application", 0.7, 5, _process("application")),
    "first": Work("The first run, with an empty cache", 0.5, 3, _first_run),
    "factor": Work("A factor of 200 levels, 2 imputations, inside Python", 0.35, 3, _factor_inside),
    "factor-process": Work("The same as a whole process", 0.35, 3, _process("200 levels", TWO)),
    "wide": Work("5,000 rows and 500 predictors", 0.35, 1, _process("500 predictors")),
    "countries": Work("{countries} countries with `--by`", 0.7, 1, _countries),
}
ROWS = (*WORK, "slider", "first-report")
HEADER = "Work", "Earlier, CPU s", "Now, CPU s", "Ratio (range; pairs)", "Target", "Now, seconds", "Now, peak MB"


def targets(bench: Bench) -> Iterator[tuple[str, ...]]:
    if bench.released is None:
        raise SystemExit("This section needs --released, a checkout of the commit to compare with.")
    yield HEADER
    for name in bench.rows or ROWS:
        if name not in WORK:
            yield from _slider(bench) if name == "slider" else _first_report(bench)
            continue
        work, timed = WORK[name], WORK[name].prepared(bench)
        pairs = [(timed(bench.released), timed(ROOT)) for _ in range(bench.pairs or work.pairs)]
        yield work.title.format(countries=bench.countries), *_compared(pairs, work.target)


def _compared(pairs: Sequence[tuple[Usage, Usage]], target: float) -> tuple[str, ...]:
    ratios, now = [new.cpu_seconds / old.cpu_seconds for old, new in pairs], [new for _, new in pairs]
    seconds = (f"{median(usage.cpu_seconds for usage in side):.1f}" for side in zip(*pairs, strict=True))
    ratio = f"{median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f}; {len(pairs)})"
    peak = max(usage.peak_mb for usage in now)
    return *seconds, ratio, str(target), f"{median(u.seconds for u in now):.1f}", f"{peak:,.0f}" if peak else ""


def _slider(bench: Bench) -> Iterator[tuple[str, ...]]:
    """Its targets are times and no ratios. Each figure is that of the slowest move."""
    steps = {"the selection": "At once", "the model": "0.5 s", "the model, its shares and its effects": ""}
    slowest = _inside(ROOT, "slider_moves.py", bench.run("application", "masked")[1])
    for (step, target), seconds in zip(steps.items(), slowest, strict=True):
        yield f"A slider move: {step}", "", f"{seconds:.3f}", "", target, "", ""


def _first_report(bench: Bench) -> Iterator[tuple[str, ...]]:
    """Its yardstick is no earlier version, but the analysis of the same run."""
    runs = (_inside(ROOT, "first_report.py", bench.written("three countries")) for _ in range(bench.pairs or 3))
    pairs = [(Usage(run[0], run[1], 0), Usage(run[2], run[3], 0)) for run in runs]
    yield "A binary outcome in three countries: from the analysis (earlier) to the report (now)", *_compared(pairs, 1)
