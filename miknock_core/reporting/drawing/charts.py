"""What a figure shows, and the range and ticks of its axes. `interactive` and `layout` each draw these few marks."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.reporting.text import fixed, measured

# Series take Okabe and Ito's colours, which colour-blind readers tell apart, and differ in shape or dash as well.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
DARK_PALETTE = ("#56b4e9", "#e69f00", "#2fc49a", "#e39ac3", "#f0e442", "#ff7f50")
MUTED = -1  # the style of whatever stays in the background: grey, with hollow dots


@dataclass(frozen=True)
class Axis:
    title: str = ""
    labels: tuple[str, ...] = ()  # on a vertical axis, the categories at 0, 1, ... from the top
    headings: frozenset[int] = frozenset()  # categories that head the ones below them, set in bold
    names: tuple[str, ...] = ()  # on a horizontal axis, those of the columns of Cells
    limits: tuple[float, float] | None = None
    percent: bool = False
    whole: bool = False  # ticks at whole numbers only
    log: bool = False
    zero: bool = False  # the range includes zero
    ticks: bool = True


def headed(groups: Iterable[tuple[str, Iterable[str]]]) -> tuple[Axis, Array]:
    """A vertical axis with each group's labels under its heading, and the places of those labels."""
    rows = [(label, not k) for heading, labels in groups for k, label in enumerate((heading, *labels))]
    headings = frozenset(k for k, (_, heads) in enumerate(rows) if heads)
    places = np.array([k for k in range(len(rows)) if k not in headings])
    return Axis(labels=tuple(label for label, _ in rows), headings=headings), places


@dataclass(frozen=True)
class Dots:
    """Points, with intervals along the vertical axis, or along the horizontal one if the vertical has categories."""

    x: Array
    y: Array
    low: Array | None = None
    high: Array | None = None
    name: str = ""
    style: int = 0
    small: bool = False
    notes: tuple[tuple[str, ...], ...] = ()  # each point's lines of text, shown on hover


@dataclass(frozen=True)
class Curve:
    """A line, broken at NaN, with an optional band."""

    x: Array
    y: Array
    low: Array | None = None
    high: Array | None = None
    name: str = ""
    style: int = 0
    thin: bool = False
    tag: str = ""  # written beside the panel, at the height where the line ends

    def runs(self) -> list[Array]:
        """The positions of each unbroken stretch."""
        known = np.flatnonzero(np.isfinite(self.x) & np.isfinite(self.y))
        return np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else []

    def outline(self, run: Array) -> tuple[Array, Array]:
        """The corners of the band around one stretch."""
        assert self.low is not None and self.high is not None
        run = run[np.isfinite(self.low[run]) & np.isfinite(self.high[run])]
        return np.r_[self.x[run], self.x[run[::-1]]], np.r_[self.low[run], self.high[run[::-1]]]


@dataclass(frozen=True)
class Cells:
    """Values from 0 to 1, one row a category of the vertical axis, at x = 1, 2, ... NaN leaves a gap."""

    values: Array
    name: str = ""
    most: float = 1.0  # the value with the strongest colour


@dataclass(frozen=True)
class Bars:
    """One series' pieces of stacked bars: from `low` to `high`, at the categories `y` of the vertical axis."""

    y: Array
    low: Array
    high: Array
    name: str = ""
    style: int = 0
    rank: float | None = None  # from 0 to 1 among series that have an order, which then differ in shade
    notes: tuple[tuple[str, ...], ...] = ()

    @property
    def x(self) -> Array:
        return self.high

    @property
    def colour(self) -> str:
        """Light enough for dark figures on it. Past the palette, its colours return paler."""
        if self.rank is not None:
            return blend("#e3f0f9", "#3d94cb", self.rank)
        return blend(PALETTE[self.style % len(PALETTE)], "#ffffff", 0.3 if self.style < len(PALETTE) else 0.7)

    @property
    def texts(self) -> list[str]:
        """Each piece's share, where there is room for it."""
        return [f"{share:.0%}" if share >= 0.07 else "" for share in (self.high - self.low).tolist()]


@dataclass(frozen=True)
class Rule:
    """A dashed line across the panel."""

    at: float
    vertical: bool = True
    name: str = ""


Mark: TypeAlias = Dots | Curve | Bars | Cells | Rule


@dataclass(frozen=True)
class Panel:
    x: Axis
    y: Axis
    marks: tuple[Mark, ...]
    title: str = ""


@dataclass(frozen=True)
class Figure:
    """One panel with a row a category, or a grid of panels with numeric vertical axes."""

    title: str
    caption: str
    panels: tuple[Panel, ...]
    columns: int = 1

    @property
    def grid(self) -> tuple[int, int]:
        columns = min(self.columns, max(len(self.panels), 2))
        return -(-len(self.panels) // columns), columns

    @property
    def tagged(self) -> bool:
        return any(isinstance(mark, Curve) and mark.tag for panel in self.panels for mark in panel.marks)

    @property
    def legend(self) -> tuple[Mark, ...]:
        """The first mark of each name."""
        named: dict[str, Mark] = {}
        for panel in self.panels:
            for mark in panel.marks:
                if mark.name:
                    named.setdefault(mark.name, mark)
        return tuple(named.values())


@lru_cache(maxsize=512)
def blend(start: str, end: str, share: float) -> str:
    """The colour that lies `share` of the way from `start` to `end`."""
    pairs = zip(bytes.fromhex(start[1:]), bytes.fromhex(end[1:]), strict=True)
    return "#" + bytes(round(a + (b - a) * share) for a, b in pairs).hex()


@dataclass(frozen=True)
class Scale:
    """Maps values from `low` to `high` onto pixels from `start` to `end`. Values beyond stop at the edge."""

    low: float
    high: float
    axis: Axis
    start: float = 0.0
    end: float = 1.0
    ticks: tuple[tuple[float, str], ...] = ()

    def __call__(self, values: Array | float) -> Array:
        low, high, values = self.low, self.high, np.minimum(np.maximum(values, self.low), self.high)
        if self.axis.log:
            low, high, values = math.log(low), math.log(high), np.log(values)
        return np.asarray(self.start + (values - low) * ((self.end - self.start) / (high - low)))

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    def placed(self, start: float, end: float, spacing: float) -> "Scale":
        """On these pixels, with ticks about `spacing` apart."""
        most = max(abs(end - start) / spacing, 4)
        return replace(self, start=start, end=end, ticks=self._ticks(most) if self.axis.ticks else ())

    def _ticks(self, most: float) -> tuple[tuple[float, str], ...]:
        if self.axis.names:
            return tuple(enumerate(self.axis.names, 1))
        if self.axis.log and self.high / self.low > 5:
            return _log_ticks(self.low, self.high, most)
        rough = (self.high - self.low) / most
        power = 10.0 ** math.floor(math.log10(rough))
        step = max(next(m * power for m in (1, 2, 5, 10) if m * power >= rough * 0.85), float(self.axis.whole))
        values = [k * step for k in range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)]
        unit = 100 if self.axis.percent else 1
        decimals = max(0, -math.floor(math.log10(step * unit) + 1e-9))
        if decimals > 4 or step >= 1e6:
            return tuple((v, f"{v * unit:z.6g}".replace("-", "−") + ("%" if self.axis.percent else "")) for v in values)
        write = measured if self.high < 1e4 else fixed
        return tuple((v, write(v * unit, decimals) + ("%" if self.axis.percent else "")) for v in values)


def _log_ticks(low: float, high: float, most: float) -> tuple[tuple[float, str], ...]:
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    values = [m * 10.0**p for p in powers for m in (1, 2, 5)]
    if sum(low <= v <= high for v in values) > most + 1:
        values = [10.0**p for p in powers if p % math.ceil(len(powers) / most) == 0]
    return tuple((v, f"{v:g}") for v in values if low <= v <= high)


def scale_of(panel: Panel, side: Literal["x", "y"]) -> Scale:
    """The range that shows all the panel's marks, with a little room around them."""
    axis: Axis = getattr(panel, side)
    if axis.labels:
        return Scale(-0.5, len(axis.labels) - 0.5, axis)
    if axis.limits:
        return Scale(*axis.limits, axis)
    parts: list[Array] = [np.zeros(int(axis.zero))]
    for mark in panel.marks:
        if isinstance(mark, Cells):
            return Scale(0.5, mark.values.shape[1] + 0.5, axis)
        if isinstance(mark, Rule):
            parts.append(np.full(int(mark.vertical == (side == "x")), mark.at))
            continue
        parts.append(getattr(mark, side))
        if (side == "x") == bool(panel.y.labels):
            parts += [end for end in (mark.low, mark.high) if end is not None]
    values = np.concatenate(parts)
    values = np.log(values[values > 0]) if axis.log else values
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 1.0)
    flat = high - low <= 1e-9 * abs(high)
    room = max(0.1 * abs(high) or 0.1, float(axis.whole)) if flat else 0.04 * (high - low)
    limits = np.array([low - room, high + room])
    low, high = np.exp(np.clip(limits, -300, 300)) if axis.log else limits
    return Scale(float(low), float(high), axis)


def tags(panel: Panel, gap: float = 0.085) -> list[tuple[float, Curve]]:
    """The tagged curves, each with the height of its tag as a share of the panel's. Tags keep `gap` apart."""
    curves = [mark for mark in panel.marks if isinstance(mark, Curve) and mark.tag and mark.runs()]
    if not curves:
        return []
    ends = scale_of(panel, "y")(np.array([curve.y[curve.runs()[-1][-1]] for curve in curves]))
    order, steps = np.argsort(ends), gap * np.arange(len(curves))
    heights = np.minimum(np.maximum.accumulate(ends[order] - steps), 1 - steps[-1]) + steps
    return [(float(height), curves[k]) for height, k in zip(heights, order, strict=True)]
