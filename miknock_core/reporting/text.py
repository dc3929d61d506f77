"""Numbers and users' names as readable text."""

import math
import re
from collections.abc import Iterable
from itertools import pairwise

from miknock_core.design.variable import Variable

# Control characters, surrogates and non-characters break XML; direction overrides would reorder the text around them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
# Words in a script that runs from right to left. A comma or a bracket ends them, since it may part two names.
_LETTER = "[\u0590-\u08ff\ufb1d-\ufdff\ufe70-\ufefc\U00010800-\U00010fff\U0001e800-\U0001efff]"
RIGHT_TO_LEFT = re.compile(rf"({_LETTER}(?:[-./'\"… _\d\u200c\u200d]*{_LETTER})*(?:[._]?\d+)*)")
LEFT_TO_RIGHT_MARK = "\u200e"
_BREAKS = re.compile("[\t\r\n\u2028\u2029]+")


def printable(text: str) -> str:
    """One line of text, in which a control character shows as its code."""
    if text.isprintable():
        return text
    return _UNPRINTABLE.sub(lambda found: f"[U+{ord(found[0]):04X}]", _BREAKS.sub(" ", text))


def isolated(text: str) -> str:
    """With marks that keep a right-to-left name from reordering the numbers and names beside it.

    Unicode's newer isolates would do the same, but Word and Excel print them as boxes.
    """
    if text.isascii() or RIGHT_TO_LEFT.fullmatch(text):
        return text
    return RIGHT_TO_LEFT.sub(rf"{LEFT_TO_RIGHT_MARK}\1{LEFT_TO_RIGHT_MARK}", text)


def displayed(text: str) -> str:
    """As a writer sets it."""
    return isolated(printable(text))


def shorten(text: str, length: int) -> str:
    """Cut from the middle, since the items of one question differ at the start (name) and at the end (item, level)."""
    text = printable(text)
    if len(text) <= length:
        return text
    kept = length * 2 // 5
    head, tail = text[: length - kept - 1], text[len(text) - kept :]
    whole_head, whole_tail = text[: len(head) + 1].rpartition(" ")[0], text[-kept - 1 :].partition(" ")[2]
    head = whole_head if len(whole_head) > 0.7 * len(head) else head
    tail = whole_tail if len(whole_tail) > 0.5 * len(tail) else tail
    return f"{head}…{tail}"


def named(variable: Variable) -> str:
    """A variable as a sentence names it."""
    return variable.name if variable.label in ("", variable.name) else f"{variable.label} ({variable.name})"


def number(value: float, scale: float | None = None) -> str:
    """To the decimal place that gives `scale` (by default the value) two or three digits; empty for NaN."""
    if math.isnan(value):
        return ""
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    if value == 0:
        return "0"
    size = abs(scale) if scale and math.isfinite(scale) else abs(value)
    decimals = max(0, (2 if size >= 0.1 else 1) - math.floor(math.log10(size)))
    if abs(value) >= 1e9 or (decimals > 6 and abs(value) < 1e-3):
        return f"{value:.2e}".replace("-", "−")
    return measured(value, min(decimals, 6))


def measured(value: float, decimals: int) -> str:
    """As `fixed`, for what is no count. It may be a year, so four digits have no thousands mark."""
    text = fixed(value, decimals)
    return text.replace(",", "") if abs(value) < 1e4 else text


def value_text(value: float, among: Iterable[float] = ()) -> str:
    """A predictor's value, with two digits of the least distance `among` the values that it is shown with."""
    gap = min((high - low for low, high in pairwise(sorted(set(among)))), default=abs(value) / 100)
    decimals = 1 - math.floor(math.log10(gap) + 1e-9) if gap > 0 else 0
    rounded = round(value, max(decimals, 0) if abs(value) < 1e4 else decimals)  # a year stays whole
    return f"{rounded:z{',' if abs(rounded) >= 1e4 else ''}.12g}".replace("-", "−")


def ratio_text(value: float, width: float) -> str:
    """Two decimals, or as many as tell apart the ends of an interval of this width."""
    if not 0.1 <= abs(value) < 10:
        return number(value, min(abs(value), 30 * width) if width > 0 else None)
    return fixed(value, min(max(2, -math.floor(math.log10(width / 3))), 15) if 0 < width < 1 else 2)


def with_interval(estimate: float, low: float, high: float) -> str:
    if math.isnan(low):
        return number(estimate)
    narrow = 0 < high - low < abs(estimate) / 30  # three digits would not tell its ends apart
    return "{} ({} to {})".format(*(ratio_text(v, high - low) if narrow else number(v) for v in (estimate, low, high)))


def fixed(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}".replace("-", "−") if math.isfinite(value) else number(value)


def percent(share: float, decimals: int = 1) -> str:
    return f"{fixed(100 * share, decimals)}%" if math.isfinite(share) else ""


def p_value(value: float) -> str:
    return "<0.001" if value < 0.001 else fixed(value, 3)


def p_phrase(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def degrees(value: float) -> str:
    return "∞" if value >= 1e6 else fixed(value, 0 if value >= 100 or value % 1 == 0 else 1)


def optional(form: str, words: str) -> str:
    """The words in their place in `form`; nothing without them."""
    return form.format(words) if words else ""


def breakable(text: str, mark: str, longest: int = 28) -> str:
    """Put `mark` into words that are too long for a table's cell or a line, so that they can break there."""
    return re.sub(rf"\S{{{longest}}}(?=\S{{8}})", lambda found: found[0] + mark, text)
