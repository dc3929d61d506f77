"""What matters most: the shares of the variance, as a table and a figure."""

import numpy as np
import pandas as pd

from miknock_core.analysis.result import Result
from miknock_core.models.shares import shares as shares_of
from miknock_core.reporting.content import Grid, Row, cell
from miknock_core.reporting.drawing.charts import MUTED, Axis, Dots, Figure, Panel
from miknock_core.reporting.subjects.coefficients import selection_caveat
from miknock_core.reporting.subjects.effects import LONGEST_TITLE
from miknock_core.reporting.text import optional, percent, shorten

PARTS = {"within": "Within clusters", "between": "Between clusters", "above": "Between top units"}
APART = 0.15  # of a row, between a share and its unique part


def player_titles(result: Result) -> dict[str, str]:
    titles = {variable.name: variable.title for variable in result.variables.values()}
    return {
        name: titles.get(name, name) if members == (name,) else f"{name} ({len(members)} items)"
        for name, members in result.players
    }


def shares_note(result: Result, shares: pd.DataFrame) -> str:
    """What a share is, and how the total relates to the variance table's."""
    assert result.estimates is not None
    orders = shares_of(result.estimates, result.players).orders
    over = "all orders" if orders is None else f"{orders:,} random orders"
    scale = optional(", on the {}", result.family.variance_scale)
    total, table = shares["share"].sum(), result.model.variance.set_index("component").loc["total", "explained"]
    note = (
        f"A share is what a variable adds to the explained variance, with its terms, averaged over {over} of entry "
        "(its Shapley value); correlated variables split what they have in common. The unique share is what it adds to "
        f"all the others. The shares add up to the marginal R², {percent(total)}{scale}"
    )
    if percent(table) not in ("", percent(total)):
        note += f"; the variance table's {percent(table)} is another measure, the fall from the null model"
    return f"{note}.{selection_caveat(result, allowing=False)}"


def importance_table(result: Result, intervals: bool = True) -> Grid | None:
    if (shares := result.importance if intervals else result.shares) is None:
        return None
    columns = {"share": "Share", "share_low": "95% low", "share_high": "95% high", "unique": "Unique"}
    columns |= {name: title for name, title in PARTS.items() if name in shares}
    titles = player_titles(result)
    rows = [
        Row((shorten(titles[row["variable"]], LONGEST_TITLE), *(cell(row[c], percent, 2) for c in columns)))
        for row in shares.to_dict("records")
    ]
    sums = (cell(shares[c].sum(), percent, 2) if c == "share" or c in PARTS else "" for c in columns)
    note = "Shapley values, which add up to the marginal R², and what each adds last."
    note += selection_caveat(result, allowing=False)
    note += f" {result.family.variance_note}" * (not result.family.random_effects)  # it has no table of variances
    if "within" in shares:
        note += (
            " The part within clusters is a variable's share of the variation around the cluster means, out of the "
            "same total; the rest lies between clusters, and can be slightly negative."
        )
    header = ("Variable", *columns.values())
    return Grid("Shares of the variance", header, (*rows, Row(("All", *sums), strong=True)), note)


def importance(result: Result, intervals: bool = True) -> Figure | None:
    if (shares := result.importance if intervals else result.shares) is None:
        return None
    titles, notes, unique_notes = player_titles(result), [], []
    for row in shares.to_dict("records"):
        title, ends = titles[row["variable"]], [percent(row[end], 2) for end in ("share_low", "share_high")]
        interval = " ({} to {})".format(*ends) if all(ends) else ""
        parts = (f"{name}: {percent(row[part], 2)}" for part, name in PARTS.items() if part in row)
        notes.append((title, f"Share: {percent(row['share'], 2)}{interval}", *parts))
        unique_notes.append((title, f"Unique share: {percent(row['unique'], 2)}"))
    rows, bounded = np.arange(len(shares)), shares["share_low"].notna().any()
    share, unique, low, high = (shares[name].to_numpy() for name in ("share", "unique", "share_low", "share_high"))
    name = "Share, with its 95% interval" if bounded else "Share"
    marks = (
        Dots(unique, rows + APART, name="Unique share", style=MUTED, notes=tuple(unique_notes)),
        Dots(share, rows - APART, low if bounded else None, high if bounded else None, name, notes=tuple(notes)),
    )
    x = Axis(f"Share of the {result.family.variance} of {result.dataset.outcome.name}", percent=True, zero=True)
    y = Axis(labels=tuple(titles[name] for name in shares["variable"]))
    return Figure("What matters most", shares_note(result, shares), (Panel(x, y, marks),))
