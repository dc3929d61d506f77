"""Batteries of items, and their scale scores."""

from miknock_core.wording.doors import hint
from miknock_core.wording.phrases import Columns, listing


def proposed(columns: Columns, names: Columns, sizes: tuple[int, ...]) -> str:
    shown = listing((f"{name} ({size} items)" for name, size in zip(names, sizes, strict=True)), 6, quote="")
    first = ",".join(f'"{item}"' if "," in item else item for item in columns[: sizes[0]])
    return (
        f"Some candidates look like batteries of related items: {shown}. Such items hide each other when tested one "
        f"by one. Test each battery as a whole{hint('groups', f'{names[0]}={first}')}."
    )


def dissolved(columns: Columns) -> str:
    return f"The battery '{columns[0]}' has fewer than two candidates, so it is not treated as one."


def items_absent(columns: Columns, battery: str) -> str:
    return f"The battery '{battery}' goes without {listing(columns)}: only candidates that vary can be items."


def scored(columns: Columns, items: Columns, turned: Columns, span: tuple[float, ...]) -> str:
    how = f"from {span[0]:g} to {span[1]:g}" if span else "each standardised, since their answer scales differ"
    reversal = f"Reversed, since they run against the others: {listing(turned, 20)}." if turned else "None is reversed."
    direction = next(item for item in items if item not in turned)
    return (
        f"The scale '{columns[0]}' is the mean of {len(items)} items, {how}, scored after imputation. "
        f"It rises with '{direction}'. {reversal}"
    )


def weak_items(columns: Columns, scale: str) -> str:
    return (
        f"Hardly related to the other items of the scale '{scale}': {listing(columns)}. "
        "Check their missing codes and their order, or take them out of it."
    )


def reliability(columns: Columns, alpha: float) -> str:
    advice = " That is low, so the score understates the effect of what it measures." if alpha < 0.7 else ""
    return f"The reliability of the scale '{columns[0]}' (Cronbach's alpha) is {alpha:.2f}.{advice}"


def terms_in_scale(columns: Columns, terms: Columns) -> str:
    return (
        f"The search found {listing(terms)}, but the model leaves that out, since the items of '{columns[0]}' enter "
        "as one score. Let the battery enter whole to fit it."
    )


def unsupported_items(columns: Columns, p_values: tuple[float, ...], held_out: bool) -> str:
    named = listing((f"'{name}' (p = {p:.2f})" for name, p in zip(columns, p_values, strict=True)), 12, quote="")
    one = len(columns) == 1
    return (
        f"{'An item that passes' if one else 'Items that pass'} singly, but that the "
        f"{'held-out rows do' if held_out else 'refit does'} not support: {named}. "
        f"Report {'its battery, and not this item' if one else 'their batteries, and not these items'}."
    )
