"""The fits by quadrature, beside R's ordinal::clmm and glmmTMB."""

import io
import subprocess
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.speed.processes import Bench
from benchmarks.speed.workloads import application
from miknock_core.data.frames import table_from_frame
from miknock_core.models.refit import Refitter
from miknock_core.prepare.building import prepare

PEERS = {
    "ordinal": ("ordinal::clmm", "ordinal::clmm(update(model, factor(y) ~ .), data = d)", "coef(summary(fit))"),
    "count": ("glmmTMB", "glmmTMB::glmmTMB(model, d, family = glmmTMB::nbinom2)", "coef(summary(fit))$cond"),
}
PATIENCE = 300  # seconds for one fit in R
R_SCRIPT = """
d <- read.csv(commandArgs(TRUE)[1]); x <- setdiff(names(d), c("y", "school")); d[x] <- lapply(d[x], factor)
d$school <- factor(d$school); model <- reformulate(c(x, "(1 | school)"), "y"); invisible(loadNamespace("{package}"))
used <- system.time(fit <- {fit})
write.csv(data.frame({table}[, 1:2], seconds = sum(used[1:2])), stdout(), row.names = FALSE)
"""


def against_r(bench: Bench) -> Iterator[tuple[str, ...]]:
    """One complete data set of the application's size. R uses Laplace's approximation; we fit the null model too."""
    frame, settings = application()
    rng, latent = np.random.default_rng(2), frame["y"].to_numpy()
    frame = frame.apply(lambda column: column.ffill().bfill())
    outcomes = {
        "ordinal": np.searchsorted([-1.5, -0.5, 0.4, 1.3], latent),
        "count": rng.poisson(np.exp(0.5 + 0.6 * latent)),
    }
    yield "Outcome", "Ours, CPU s", "R", "CPU s", "Ratio", "Largest difference, in SEs"
    for kind, (peer, fit, table) in PEERS.items():
        data, path = frame.assign(y=outcomes[kind]), bench.folder / f"{kind}.csv"
        dataset, _ = prepare(table_from_frame(data), settings.replace(types=settings.types | {"y": kind}))
        started = time.process_time()
        ours = Refitter(dataset, np.empty((1, 0))).fit(tuple(settings.types)).coefficients
        seconds = time.process_time() - started
        data.to_csv(path, index=False)
        script = R_SCRIPT.format(package=peer.partition("::")[0], fit=fit, table=table)
        try:
            printed = subprocess.check_output([bench.rscript, "-e", script, path], timeout=PATIENCE)
        except subprocess.TimeoutExpired:
            yield kind, f"{seconds:.2f}", peer, f"Unfinished after {PATIENCE}", "", ""
            continue
        theirs = pd.read_csv(io.BytesIO(printed))
        gap, slow = ((ours["estimate"] - theirs["Estimate"]) / ours["std_error"]).abs().max(), theirs["seconds"][0]
        yield kind, f"{seconds:.2f}", peer, f"{slow:.1f}", f"{slow / seconds:.0f}", f"{gap:.3f}"
