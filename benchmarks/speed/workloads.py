"""The data sets that the benchmarks time."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from miknock_core.analysis.simulation.designs.paper import paper
from miknock_core.analysis.simulation.designs.sheet import DesignOptions
from miknock_core.settings.settings import Settings

Workload = tuple[pd.DataFrame, Settings]

# The predictors of the paper's application: (kind, levels, share missing).
APPLICATION = (
    [("binary", 2, 0.0)] * 2
    + [("binary", 2, 0.03)] * 16
    + [("binary", 2, 0.10)] * 4
    + [("ordinal", 5, 0.03)] * 3
    + [("ordinal", 4, 0.24)] * 2
    + [("nominal", 3, 0.05)]
    + [("nominal", 6, 0.25)] * 2
)
CORRELATION, ICC, NON_NULL = 0.3, 0.13, 22


def papers_design() -> Workload:
    sample = paper(DesignOptions(missing_rate=0.32), np.random.default_rng(1))
    return sample.frame, sample.settings


def application(rows: int = 16_828, schools: int = 501, copies: int = 1, seed: int = 1) -> Workload:
    """A survey like the paper's application, with `copies` times its predictors."""
    rng, items = np.random.default_rng(seed), APPLICATION * copies
    school = np.sort(np.r_[np.arange(schools), rng.integers(schools, size=rows - schools)])
    common = np.sqrt(CORRELATION) * rng.standard_normal(rows)
    real = rng.permutation(len(items)) < NON_NULL
    outcome = np.sqrt(ICC) * rng.standard_normal(schools)[school] + np.sqrt(1 - ICC) * rng.standard_normal(rows)
    columns, kinds = {}, {}
    for j, (kind, levels, share_missing) in enumerate(items):
        latent = common + np.sqrt(1 - CORRELATION) * rng.standard_normal(rows)
        shares = rng.dirichlet(np.full(levels, 4.0))
        codes = np.searchsorted(ndtri(np.cumsum(shares)[:-1]), latent)
        if real[j]:
            outcome += rng.choice([-1, 1]) * rng.uniform(0.04, 0.12) * (codes - codes.mean()) / codes.std()
        if kind == "nominal":
            codes = rng.permutation(levels)[codes]
        name = f"x{j + 1:02}"
        columns[name], kinds[name] = codes.astype(float), kind
        if share_missing:
            chance = expit(columns["x01"] - 0.5)
            columns[name][rng.random(rows) < share_missing * chance / chance.mean()] = np.nan
    settings = Settings.build(outcome=("y",), cluster=("school",), use=tuple(kinds), types=kinds)
    return pd.DataFrame({"y": outcome, "school": school, **columns}), settings


def wide(rows: int = 5000, copies: int = 5, missing_rate: float = 0.1, seed: int = 1) -> Workload:
    """`copies` independent sets of the paper's predictors side by side; the first set explains the outcome."""
    rng = np.random.default_rng(seed)
    samples = [paper(DesignOptions(missing_rate=missing_rate, rows=rows), rng) for _ in range(copies)]
    parts = [sample.frame.drop(columns="y").add_suffix(f"_{k}") for k, sample in enumerate(samples)]
    kinds = {f"{name}_{k}": kind for k, sample in enumerate(samples) for name, kind in sample.settings.types.items()}
    frame = pd.concat([samples[0].frame["y"], *parts], axis=1)
    return frame, Settings.build(outcome=("y",), use=tuple(kinds), types=kinds)


def small(rows: int = 600, schools: int = 30) -> Workload:
    """Four numbers and a factor of each kind. All but the first lack a tenth of their values."""
    rng, school = np.random.default_rng(1), np.arange(rows) % schools
    x = 0.5 * rng.standard_normal((rows, 1)) + rng.standard_normal((rows, 7))
    y = x[:, [0, 1, 4]] @ [0.4, 0.3, 0.3] + 0.4 * rng.standard_normal(schools)[school] + rng.standard_normal(rows)
    for j, cuts in {4: [0.0], 5: [-1.0, 0.0, 1.0], 6: [-0.5, 0.5]}.items():
        x[:, j] = np.digitize(x[:, j], cuts)
    x[:, 1:][rng.random((rows, 6)) < 0.1] = np.nan
    kinds = {f"x{j}": kind for j, kind in enumerate([*["continuous"] * 4, "binary", "ordinal", "nominal"], 1)}
    frame = pd.DataFrame(x, columns=list(kinds)).assign(y=y, school=school)
    return frame, Settings.build(outcome=("y",), cluster=("school",), use=tuple(kinds), types=kinds)


def many_levels(rows: int = 5000, levels: int = 200) -> Workload:
    """A factor, such as the occupation, beside nine numbers, three of which it shifts. A tenth of each is missing."""
    rng = np.random.default_rng(1)
    x, codes = rng.standard_normal((rows, 9)), rng.integers(levels, size=rows)
    x[:, :3] += 0.5 * rng.standard_normal(levels)[codes, None]
    y = 0.3 * (x[:, [0, 4, 5]].sum(1) + rng.standard_normal(levels)[codes]) + rng.standard_normal(rows)
    frame = pd.DataFrame(x).add_prefix("x").assign(factor=[f"L{code}" for code in codes])
    kinds = dict.fromkeys(frame.columns, "continuous") | {"factor": "nominal"}
    frame = frame.mask(rng.random(frame.shape) < 0.1).assign(y=y)
    return frame, Settings.build(outcome=("y",), use=tuple(kinds), types=kinds)


def few_countries(rows: int = 15_000, schools: int = 450, countries: int = 3) -> Workload:
    """A binary outcome in three levels, with ten numbers and ten binary predictors. A tenth of each is missing."""
    rng, school = np.random.default_rng(1), np.arange(rows) % schools
    x, country = 0.5 * rng.standard_normal((rows, 1)) + rng.standard_normal((rows, 20)), school % countries
    effects = 0.6 * rng.standard_normal(schools)[school] + 0.4 * rng.standard_normal(countries)[country]
    y = rng.logistic(0.2 * x[:, ::3].sum(1) + effects) > 0
    x[:, 10:] = x[:, 10:] > 0
    x[rng.random(x.shape) < 0.1] = np.nan
    kinds = {f"x{j}": "continuous" if j < 10 else "binary" for j in range(20)}
    frame = pd.DataFrame(x, columns=list(kinds)).assign(y=y.astype(int), school=school, country=country)
    levels = {"cluster": ("school",), "nested_in": ("country",)}
    return frame, Settings.build(outcome=("y",), use=tuple(kinds), types=kinds, **levels)


WORKLOADS: dict[str, Callable[[], Workload]] = {
    "paper": papers_design,
    "application": application,
    "ten times the rows": partial(application, rows=168_280, schools=5010),
    "500 predictors": wide,
    "510 factors": partial(application, rows=5000, schools=150, copies=17),
    "small": small,
    "200 levels": many_levels,
    "three countries": few_countries,
}
