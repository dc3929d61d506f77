"""Small surveys, and ways to prepare them, that several test modules share."""

from contextlib import suppress

import numpy as np
import pandas as pd

from miknock_core.base.errors import InputError
from miknock_core.data.frames import table_from_frame
from miknock_core.prepare.building import build_shaped, prepare, screen_columns, screen_dataset
from miknock_core.prepare.roles import resolve_roles
from miknock_core.prepare.shaping import shape
from miknock_core.settings.declarations import listed
from miknock_core.settings.settings import Settings

ROWS = 120
RESPONDENTS = 600
SCHOOLS = np.arange(RESPONDENTS) // 20


def ready(data, **options):
    table = table_from_frame(data) if isinstance(data, pd.DataFrame) else data
    return prepare(table, Settings.build(**({"outcome": ["score"]} | options)))


def column(dataset, name):
    place = [variable.name for variable in dataset.variables].index(name)
    return dataset.variables[place], dataset.values[:, place]


def plausible_values(stem, seed):
    rng = np.random.default_rng(seed)
    score = rng.normal(500, 90, ROWS)
    return {stem.format(k): score + rng.normal(0, 30, ROWS) for k in range(1, 6)}


def questions(rng, rows=RESPONDENTS, count=8, correlation=0.4):
    """An outcome and correlated four-point items."""
    latent = np.sqrt(correlation) * rng.normal(size=(rows, 1)) + np.sqrt(1 - correlation) * rng.normal(
        size=(rows, count)
    )
    frame = pd.DataFrame(np.digitize(latent, [-0.8, 0, 0.8]) + 1.0).add_prefix("q")
    return frame.assign(score=latent[:, 0] + rng.normal(size=rows))


def with_gaps(frame, rng, share):
    return frame.mask((rng.random(frame.shape) < share) & ~frame.columns.isin(["score", "school"]))


def screen(table, settings):
    """The findings with no remedy applied. Where `prepare` would refuse, only those that need no dataset."""
    shaped = shape(table, settings)
    with suppress(InputError):
        dataset, filled = build_shaped(shaped, settings)
        return screen_columns(shaped, filled) + screen_dataset(shaped.table, dataset, filled)
    with suppress(InputError):
        return screen_columns(shaped, resolve_roles(shaped.table, settings)[0])
    return []


def found(frame, kind, **options):
    settings = Settings.build(**({"outcome": ["score"]} | options))
    return [finding for finding in screen(table_from_frame(frame), settings) if finding.kind in listed(kind)]


def smokers(rows=1500, gaps=0.0, seed=1):
    rng = np.random.default_rng(seed)
    age, smokes = rng.normal(50, 10, rows), rng.random(rows) < 0.35
    cigs = np.where(smokes, np.round(rng.gamma(6, 3, rows)) + 1, 0)
    lung = 80 - 0.2 * age - 0.8 * cigs + rng.normal(0, 4, rows)
    whole = pd.DataFrame({"age": age, "smokes": np.where(smokes, "yes", "no"), "cigs": cigs, "lung": lung})
    seen = whole.assign(cigs=whole["cigs"].where(smokes & (rng.random(rows) >= gaps)))
    return whole, seen


def completed(result):
    data = result.dataset
    return [pd.DataFrame(data.completed(fill), columns=[v.name for v in data.variables]) for fill in result.fills]


def slope(result, name):
    return result.coefficients.set_index("variable").loc[name]


def waves_as_columns(waves=3, rows=40):
    rng = np.random.default_rng(0)
    own = rng.normal(size=rows)
    columns = {"id": np.arange(1, rows + 1), "books": rng.normal(size=rows)}
    columns |= {f"score{k}": 3 * own + rng.normal(size=rows) for k in range(1, waves + 1)}
    return pd.DataFrame(columns | {f"stress{k}": rng.normal(size=rows) for k in range(1, waves + 1)})


def tabulated():
    levels = {"place": ["city", "town", "village"], "call": ["no", "yes"], "came": ["no", "yes"]}
    cells = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    return cells.assign(Freq=np.random.default_rng(0).integers(20, 60, len(cells)).astype(float))
