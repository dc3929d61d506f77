"""Lay a figure out as lines, boxes, dots and labels, and write those as SVG. Units are pixels, from the top left.

Every run draws its report, and matplotlib would double a small one's time (see docs/performance.md).
"""

import math
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from html import escape
from itertools import groupby, pairwise
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from miknock_core.base.arrays import Array
from miknock_core.reporting.drawing.charts import (
    MUTED,
    PALETTE,
    Bars,
    Cells,
    Curve,
    Dots,
    Figure,
    Mark,
    Panel,
    Rule,
    Scale,
    blend,
    scale_of,
    tags,
)
from miknock_core.reporting.text import displayed, printable, shorten

WIDTH, FONT, ROW = 660, 11, 15
ROWS_A_PIECE, LONGEST_GROUP, PANEL_ROWS_A_PIECE = 20, 6, 1
TAG = 100  # the room for tags beside a panel
NAME, WIDEST_CELL = 110, 48  # the room for a column's name, and for a named column
BOLD = 1.08  # how much wider bold text is
WIDEST_FONT = 1.07  # DejaVu Sans, which a Linux machine without Arial's equivalent falls back on
INK, GREY, FAINT, WHITE, EMPTY, FULL = "#1f2933", "#7b8794", "#e4e7eb", "#ffffff", "#f1f5f9", "#08457e"
DASHES: tuple[tuple[int, ...], ...] = ((), (6, 3), (2, 2), (8, 2, 2, 2), (4, 4), (10, 3))
# The corners of each series' marker, after the first's circle.
CORNERS = (
    ((-0.9, -0.9), (0.9, -0.9), (0.9, 0.9), (-0.9, 0.9)),
    ((0, -1.25), (1.25, 0), (0, 1.25), (-1.25, 0)),
    ((0, -1.2), (1.15, 0.9), (-1.15, 0.9)),
    ((0, 1.2), (1.15, -0.9), (-1.15, -0.9)),
    ((-1.2, 0), (0.9, 1.15), (0.9, -1.15)),
)


FONTS = "Helvetica, Arial, 'Liberation Sans', 'DejaVu Sans', 'Libertinus Serif', sans-serif"


class Line(NamedTuple):
    points: list[tuple[float, float]]
    colour: str
    width: float = 1.0
    dashes: tuple[int, ...] = ()


class Area(NamedTuple):
    points: list[tuple[float, float]]
    colour: str
    opacity: float = 1.0


class Circle(NamedTuple):
    x: float
    y: float
    radius: float
    colour: str
    fill: str


class Label(NamedTuple):
    x: float
    y: float  # of the baseline
    text: str
    anchor: Literal["start", "middle", "end"] = "middle"
    bold: bool = False
    upright: bool = True


Shape: TypeAlias = Line | Area | Circle | Label


class Drawing(NamedTuple):
    height: float
    shapes: list[Shape]


def text_width(text: str) -> float:
    """A generous estimate, since the reader's fonts are unknown."""
    return FONT * sum(map(_ems, text))


@cache
def _ems(letter: str) -> float:
    if letter in " .,:;'|!()[]ijlftrI":
        return 0.33
    if letter in "mwMW@%…" or unicodedata.east_asian_width(letter) in "WF":
        return 1.0
    return 0.72 if letter.isupper() else 0.58


def fitted(text: str, width: float) -> str:
    """As much of the text as fits."""
    cut = printable(text)
    while len(cut) > 4 and (needed := text_width(cut)) > width:
        cut = shorten(text, max(4, min(len(cut) - 1, int(len(cut) * width / needed))))
    return cut


def draw(figure: Figure, rows: slice = slice(None)) -> Drawing:
    """The whole figure, or these rows of a figure with categories."""
    shapes, top = _legend(figure.legend)
    first = figure.panels[0]
    if first.y.labels:
        return _rows(first, range(len(first.y.labels))[rows], shapes, top)
    down, across = figure.grid
    width, height = WIDTH / across, {1: 215, 2: 195}.get(across, 180)
    for k, panel in enumerate(figure.panels):
        left, upper = k % across * width, top + k // across * height
        y = scale_of(panel, "y").placed(upper + height - 44, upper + (24 if panel.title else 8), 28)
        margin = 8 + (16 if panel.y.title else 0) + max((text_width(label) for _, label in y.ticks), default=0)
        x = scale_of(panel, "x").placed(left + max(margin, 34), left + width - 16 - TAG * figure.tagged, 52)
        shapes += _panel(panel, x, y)
        shapes.append(Label(x.start, upper + 15, fitted(panel.title, (left + width - x.start) / BOLD), "start", True))
        for share, curve in tags(panel):
            level = y.start + share * (y.end - y.start)
            shapes.append(_stroke([(x.end + 4, level), (x.end + 18, level)], curve))
            shapes.append(Label(x.end + 21, level + 0.35 * FONT, fitted(curve.tag, TAG - 3), "start"))
        shapes.append(Label(left + FONT, y.middle, fitted(panel.y.title, height - 20), upright=False))
    return Drawing(top + down * height, [s for s in shapes if not isinstance(s, Label) or s.text])


def pages(figure: Figure) -> list[Drawing]:
    """The figure in pieces of about a third of a page: one that does not fit leaves a gap of its own height."""
    if rows := len(figure.panels[0].y.labels):
        size, headings = _even(rows, ROWS_A_PIECE), figure.panels[0].y.headings
        # A variable's levels stay with its heading, unless they are very many.
        starts = [max(headings & set(range(k - LONGEST_GROUP, k + 1)), default=k) for k in range(0, rows, size)]
        return [draw(figure, slice(*ends)) for ends in pairwise([*starts, rows])]
    down, across = figure.grid
    size = across * _even(down, PANEL_ROWS_A_PIECE)
    return [draw(replace(figure, panels=figure.panels[k : k + size])) for k in range(0, len(figure.panels), size)]


def _even(count: int, most: int) -> int:
    """The size of the fewest pieces of about equal size that hold at most `most` each."""
    return math.ceil(count / math.ceil(count / most))


def _rows(panel: Panel, rows: range, shapes: list[Shape], top: float) -> Drawing:
    weights = [BOLD if k in panel.y.headings else 1 for k in range(len(panel.y.labels))]
    labels = [fitted(label, 0.48 * WIDTH / weight) for label, weight in zip(panel.y.labels, weights, strict=True)]
    margin = 12 + WIDEST_FONT * max(text_width(label) * weight for label, weight in zip(labels, weights, strict=True))
    names = [fitted(name, NAME) for name in panel.x.names]  # they stand on end, above their columns
    repeat_axis = len(rows) > 25 and not names
    top += 6 + 14 * repeat_axis + max(map(text_width, names), default=0)
    stacked = sum(isinstance(mark, Dots) and bool((mark.y % 1).any()) for mark in panel.marks)  # within each row
    bottom = top + ROW * len(rows) * min(max(stacked / 2, 1), 2)
    y = Scale(rows.start - 0.5, rows.stop - 0.5, panel.y, top, bottom, tuple((k, labels[k]) for k in rows))
    x = scale_of(panel, "x").placed(max(60, margin), WIDTH - 20, 60)
    if names:
        x = replace(x, end=min(x.end, x.start + WIDEST_CELL * len(names)), ticks=())
        shapes += [
            Label(float(x(k)) + 0.35 * FONT, top - 4, name, "start", upright=False) for k, name in enumerate(names, 1)
        ]
    shapes += _panel(panel, x, y)
    if repeat_axis:
        shapes += [Label(float(x(at)), top - 5, label) for at, label in x.ticks]
    return Drawing(bottom + 40, shapes)


def _panel(panel: Panel, x: Scale, y: Scale) -> Iterator[Shape]:
    top, bottom = sorted((y.start, y.end))
    for (_, label), across in zip(x.ticks, _at_ticks(x), strict=True):
        yield Line([(across, top), (across, bottom + 3)], FAINT, 0.7)
        yield Label(across, bottom + 15, label)
    for (at, label), down in zip(y.ticks, _at_ticks(y), strict=True):
        if at not in panel.y.headings:
            yield Line([(x.start, down), (x.end, down)], FAINT, 0.7)
        yield Label(x.start - 6, down + 0.35 * FONT, label, "end", bold=at in panel.y.headings)
    yield Line([(x.start, bottom), (x.end, bottom)], GREY)
    yield Label(x.middle, bottom + 32, fitted(panel.x.title, x.end - x.start + 30))
    for mark in panel.marks:
        yield from _mark(mark, x, y)


def _at_ticks(scale: Scale) -> list[float]:
    return list(scale(np.array([at for at, _ in scale.ticks], float)).tolist())


def _mark(mark: Mark, x: Scale, y: Scale) -> Iterator[Shape]:
    if isinstance(mark, Dots):
        yield from _dots(mark, x, y)
    elif isinstance(mark, Curve):
        yield from _curve(mark, x, y)
    elif isinstance(mark, Bars):
        yield from _bars(mark, x, y)
    elif isinstance(mark, Cells):
        yield from _cells(mark, x, y)
    elif mark.vertical:
        yield Line([(float(x(mark.at)), y.start), (float(x(mark.at)), y.end)], INK, 1, (4, 3))
    else:
        yield Line([(x.start, float(y(mark.at))), (x.end, float(y(mark.at)))], INK, 1, (4, 3))


def _colour(style: int) -> str:
    return GREY if style == MUTED else PALETTE[style % len(PALETTE)]


def _points(x: Array, y: Array) -> list[tuple[float, float]]:
    return list(zip(x.tolist(), y.tolist(), strict=True))


def _marker(x: float, y: float, style: int, radius: float) -> Shape:
    colour, shape = _colour(style), max(style, 0) % len(PALETTE)
    if shape == 0:
        return Circle(x, y, radius - 0.5, colour, WHITE if style == MUTED else colour)
    return Area([(x + radius * dx, y + radius * dy) for dx, dy in CORNERS[shape - 1]], colour)


def _dots(dots: Dots, x: Scale, y: Scale) -> Iterator[Shape]:
    shown = np.isfinite(dots.x) & (dots.y >= y.low) & (dots.y <= y.high)
    across, down = x(dots.x[shown]), y(dots.y[shown])
    if dots.low is not None and dots.high is not None:
        ends = [end[shown] for end in (dots.low, dots.high)]
        lows, highs = (_points(x(end), down) if y.axis.labels else _points(across, y(end)) for end in ends)
        colour = blend(_colour(dots.style), WHITE, 0.45 * dots.small)
        for pair, known in zip(zip(lows, highs, strict=True), ~(np.isnan(ends[0]) | np.isnan(ends[1])), strict=True):
            if known:
                yield Line(list(pair), colour, 0.8 if dots.small else 1.4)
    for point in _points(across, down):
        yield _marker(*point, dots.style, 1.6 if dots.small else 3.5)


def _curve(curve: Curve, x: Scale, y: Scale) -> Iterator[Shape]:
    for run in curve.runs():
        if curve.low is not None and len((outline := curve.outline(run))[0]):
            corners = _points(x(outline[0]), y(outline[1]))
            yield Area(corners, _colour(curve.style), 0.16) if len(run) > 1 else Line(corners, _colour(curve.style))
        points = _points(x(curve.x[run]), y(curve.y[run]))
        yield _stroke(points, curve) if len(run) > 1 else _marker(*points[0], curve.style, 2.5)


def _stroke(points: list[tuple[float, float]], curve: Curve) -> Line:
    if curve.thin:
        return Line(points, _colour(curve.style), 0.8)
    return Line(points, _colour(curve.style), 1.8, DASHES[max(curve.style, 0) % len(DASHES)])


def _box(left: float, top: float, right: float, bottom: float, share: float) -> Area:
    return _rectangle(left, top, right, bottom, blend(EMPTY, FULL, share))


def _rectangle(left: float, top: float, right: float, bottom: float, colour: str) -> Area:
    return Area([(left, top), (right, top), (right, bottom), (left, bottom)], colour)


def _bars(bars: Bars, x: Scale, y: Scale) -> Iterator[Shape]:
    for row, left, right, text in zip(bars.y, x(bars.low).tolist(), x(bars.high).tolist(), bars.texts, strict=True):
        if y.low <= row <= y.high:
            top, bottom = float(y(row)) - ROW / 2 + 1, float(y(row)) + ROW / 2 - 1
            yield _rectangle(left, top, right, bottom, bars.colour)
            yield Line([(left, top), (left, bottom)], WHITE)
            if text and text_width(text) < right - left:
                yield Label((left + right) / 2, float(y(row)) + 0.35 * FONT, text)


def _cells(cells: Cells, x: Scale, y: Scale) -> Iterator[Shape]:
    edges = x(np.arange(cells.values.shape[1] + 1) + 0.5).tolist()
    shares = np.round(cells.values / cells.most, 2).tolist()
    for (row, _), middle in zip(y.ticks, _at_ticks(y), strict=True):
        stop = 0
        for share, alike in groupby(shares[int(row)]):
            start, stop = stop, stop + len(list(alike))
            if not math.isnan(share):
                yield _box(edges[start], middle - ROW / 2 + 0.5, edges[stop], middle + ROW / 2 - 0.5, share)


def _legend(marks: tuple[Mark, ...]) -> tuple[list[Shape], float]:
    shapes: list[Shape] = []
    left, middle = 4.0, 10.0
    for mark in marks:
        name = fitted(mark.name, WIDTH / 2)
        if left + 44 + text_width(name) > WIDTH:
            left, middle = 4.0, middle + 17
        ends = [(left, middle), (left + 22, middle)]
        if isinstance(mark, Cells):
            shapes.append(Label(left, middle + 4, "0%", "start"))
            shapes += [_box(left + 22 + 8 * k, middle - 5, left + 30 + 8 * k, middle + 5, k / 10) for k in range(11)]
            shapes.append(Label(left + 115, middle + 4, f"{mark.most:.0%}", "start"))
            left += 130
        elif isinstance(mark, Bars):
            shapes.append(_rectangle(left + 8, middle - 5, left + 22, middle + 5, mark.colour))
        elif isinstance(mark, Rule):
            shapes.append(Line(ends, INK, 1, (4, 3)))
        elif isinstance(mark, Curve):
            shapes.append(_stroke(ends, replace(mark, thin=False)))
        else:
            shapes.append(_marker(left + 15, middle, mark.style, 3.5))
        shapes.append(Label(left + 27, middle + 4, name, "start"))
        left += 44 + text_width(name)
    return shapes, middle + 10 if marks else 0


def to_svg(figure: Figure, inline: bool = False) -> str:
    """A file of its own, or with `inline` an element of an HTML page."""
    return drawing_svg(draw(figure), figure.title, inline)


def drawing_svg(drawing: Drawing, title: str = "", inline: bool = False) -> str:
    namespace = "" if inline else ' xmlns="http://www.w3.org/2000/svg"'
    size = f'width="{WIDTH}" height="{drawing.height:g}"'
    return (
        f'<svg{namespace} {size} viewBox="0 0 {WIDTH} {drawing.height:g}" role="img" '
        f'aria-label="{escape(printable(title))}" font-family="{FONTS}" font-size="{FONT}" fill="{INK}">'
        f'<rect {size} fill="#fff"/>{"".join(map(_svg_element, drawing.shapes))}</svg>'
    )


def _svg_element(shape: Shape) -> str:
    if isinstance(shape, Label):
        place = f'x="{shape.x:.1f}" y="{shape.y:.1f}" text-anchor="{shape.anchor}"'
        turn = "" if shape.upright else f' transform="rotate(-90 {shape.x:.1f} {shape.y:.1f})"'
        weight = ' font-weight="bold"' if shape.bold else ""
        return f"<text {place}{turn}{weight}>{escape(displayed(shape.text))}</text>"
    if isinstance(shape, Circle):
        place = f'cx="{shape.x:.1f}" cy="{shape.y:.1f}" r="{shape.radius:g}"'
        return f'<circle {place} fill="{shape.fill}" stroke="{shape.colour}"/>'
    points = " ".join([f"{x:.1f},{y:.1f}" for x, y in shape.points])
    if isinstance(shape, Area):
        opacity = f' fill-opacity="{shape.opacity:g}"' if shape.opacity < 1 else ""
        return f'<polygon points="{points}" fill="{shape.colour}"{opacity}/>'
    dashes = f' stroke-dasharray="{" ".join(map(str, shape.dashes))}"' if shape.dashes else ""
    return f'<polyline points="{points}" fill="none" stroke="{shape.colour}" stroke-width="{shape.width:g}"{dashes}/>'
