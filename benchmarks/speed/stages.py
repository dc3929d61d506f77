"""Where one imputation's time goes."""

import cProfile
import pstats
from collections.abc import Iterator

from benchmarks.speed.processes import Bench
from benchmarks.speed.workloads import WORKLOADS
from miknock_core.analysis import pipeline
from miknock_core.data.frames import table_from_frame
from miknock_core.prepare.building import prepare

STAGES = {
    "Search": ["search_task"],
    "Impute": ["_impute"],
    "Set up": ["_selectors", "selector_for"],
    "Draws and Gram matrices": ["_draw", "fold_grams", "_balanced"],
    "Lasso": ["compare_grams"],
}


def _cumulative(profile: cProfile.Profile, name: str) -> float:
    entries = pstats.Stats(profile).stats.items()  # type: ignore[attr-defined]
    return float(sum(entry[3] for (file, _, own), entry in entries if own == name and "imputation" not in file))


def stages(bench: Bench) -> Iterator[tuple[str, ...]]:
    yield "Work", "Method", *STAGES, "All, ms"
    for workload in ("paper", "application"):
        frame, roles = WORKLOADS[workload]()
        for method in ("masked", "mi-seq"):
            dataset, settings = prepare(table_from_frame(frame), roles.replace(method=method, seed=1))
            pipeline.analyse(dataset, settings.replace(imputations=1, draws=1), workers=1)
            with cProfile.Profile() as profile:
                pipeline.analyse(dataset, settings, workers=1)
            seconds = [sum(_cumulative(profile, name) for name in names) for names in [*STAGES.values(), ["analyse"]]]
            yield workload, method, *(f"{1000 * part / settings.imputations:.0f}" for part in seconds)
