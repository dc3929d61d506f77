"""Which of a variable's gaps may be drawn at the same time.

Each gap is drawn given the other rows of its unit. Two that are drawn at once see each other's old values, and lose
their likeness. In a panel or in pairs that adds noise within the units, which flattens the variable's slope.
"""

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.design.grouping import Grouping
from miknock_core.imputation.regressors import Regressors

SLIGHT = 0.01  # a rise in the variance within units that is not worth another regression
MOST_TURNS = 4


def turns_of(data: Regressors, j: int) -> list[Array]:
    """Masks of variable j's gaps, as few as will do. Most variables need only one."""
    missing, columns = data.missing[j], data.z[data.span(j)]
    best, groupings = np.zeros(len(missing), np.intp), data.groupings if data.units_of(j) is None else ()
    for units in groupings:
        gaps = np.bincount(homes := units.codes[missing], minlength=units.count)
        if _harm(units, 1.0) @ (gaps * (gaps - 1)) < SLIGHT:  # however alike the rows are
            continue
        harm, order = _harm(units, _likeness(columns, units, missing)), np.argsort(homes, kind="stable")
        ranks = (np.arange(len(homes)) - np.searchsorted(homes[order], homes[order]))[np.argsort(order)]
        for count in range(1, MOST_TURNS + 1):
            at_once = np.bincount(homes * count + ranks % count, minlength=units.count * count).reshape(-1, count)
            if harm @ (at_once * (at_once - 1)).sum(1) < SLIGHT:
                break
        best = max(best, ranks % count, key=np.max)
    return [best == turn for turn in range(best.max() + 1)]


def _harm(units: Grouping, likeness: float) -> Array:
    """What one pair of a unit's gaps adds: their partial correlation, over its rows and all degrees of freedom."""
    pull = likeness / (1 + np.maximum(units.sizes - 2, 0) * likeness)
    return np.asarray(pull / units.sizes / max(len(units.codes) - units.count, 1))


def _likeness(columns: Array, units: Grouping, missing: Array) -> float:
    """The correlation of two observed rows of one unit, in the column where it is greatest. They are standardised."""
    seen = np.ones(columns.shape[1])
    seen[missing] = 0
    values, counts = columns * seen, units.sums(seen)
    squares = (values**2).sum(1)
    products = ((units.sums(values) ** 2).sum(1) - squares) / max(counts @ (counts - 1), 1)
    return float(np.clip(products * seen.sum() / np.maximum(squares, 1e-12), 0, 1).max())
