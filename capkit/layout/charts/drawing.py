"""A station as strokes, symbols and labels in pixels, ready for a chart. Here, from a diagram's own positions."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from capkit.layout.editing.geometry import Point
from capkit.station.diagram.case import Diagram, Node

WIDTH = 860
FONT_PX = 11
MARGIN_PX = 22
_LETTER_PX = 6.7
_ROW_PX, _LEAST_ROW_PX, _TALL_PX, _TALLEST_PX = 36, 22, 620, 1400
_FLYOVER_GAP_PX = 7
_MOST_STROKES_FOR_GAPS = 2_000
_SYMBOLS = {
    "signal": "signal",
    "joint": "joint",
    "buffer": "buffer stop",
    "slip": "slip",
    "single_slip": "slip",
    "diamond": "diamond",
}


class Stroke(NamedTuple):
    x: float
    y: float  # downward
    x2: float
    y2: float
    cell: str  # empty for open line, and for a line that only says which cells follow each other
    keys: tuple[object, ...]  # its link; or the pairs of neighbours that it joins
    note: str = ""


class Symbol(NamedTuple):
    x: float
    y: float
    kind: str
    name: str
    angle: float = 0.0


class Label(NamedTuple):
    """The middle of a text."""

    x: float
    y: float
    text: str
    name: str


@dataclass(frozen=True)
class Drawing:
    strokes: tuple[Stroke, ...]
    symbols: tuple[Symbol, ...]
    borders: tuple[Label, ...]
    height: int
    note: str = ""


def text_px(text: str) -> float:
    return sum(_LETTER_PX if ord(letter) < 0x2E80 else FONT_PX for letter in text)


def short(name: str) -> str:
    return name if len(name) <= 18 else f"{name[:8]}…{name[-9:]}"


def row_px(rows: float) -> float:
    """Rows shrink as they grow many, to keep the picture on one screen while labels still fit between them."""
    rows = max(rows, 1)
    return min(_ROW_PX, max(_LEAST_ROW_PX, _TALL_PX / rows), _TALLEST_PX / rows)


def draw_diagram(diagram: Diagram, cell_of: Mapping[str, str]) -> Drawing:
    """Every node must have a position. x fills the width; y is scaled so that tracks lie a row apart."""
    lines = {link.name: diagram.points(link) for link in diagram.links}
    xs, ys = np.array([point for line in lines.values() for point in line]).T
    levels = np.unique([np.mean(lines[link.name], axis=0)[1].round(6) for link in diagram.links if link.track])
    row = float(np.median(np.diff(levels))) if len(levels) > 1 else float(np.ptp(ys)) or 1.0
    y_scale = row_px(np.ptp(ys) / row) / row

    middle = (xs.min() + xs.max()) / 2
    borders = [node for node in diagram.nodes if node.kind == "border" and node.x is not None]
    left, right = (
        max((text_px(short(n.name)) for n in borders if ((n.x or 0) < middle) == side), default=0) + 12
        for side in (True, False)
    )
    x_scale = (WIDTH - left - right) / (np.ptp(xs) or 1)
    x_least, y_most = xs.min(), ys.max()

    def in_pixels(point: Point) -> Point:
        return float(left + (point[0] - x_least) * x_scale), float(MARGIN_PX + (y_most - point[1]) * y_scale)

    strokes = []
    for link in diagram.links:
        note = f"{link.name}: {link.length_m:.0f} m, {link.speed_kmh:g} km/h"
        if link.assumed:
            note += ", assumed"
        cell = cell_of.get(link.name, "")
        strokes += [Stroke(*a, *b, cell, (link.name,), note) for a, b in pairwise(map(in_pixels, lines[link.name]))]

    symbols: list[Symbol] = []
    labels: list[Label] = []
    for node in diagram.nodes:
        for line in headings(diagram, node):
            (x, y), (to_x, to_y) = map(in_pixels, line)
            if node.kind == "border":
                text = short(node.name)
                labels.append(Label(x + math.copysign(text_px(text) / 2 + 6, x - to_x), y, text, node.name))
            elif node.kind in _SYMBOLS:
                name = f"{node.name} (assumed)" if node.assumed else node.name
                symbols.append(Symbol(x, y, _SYMBOLS[node.kind], name, math.degrees(math.atan2(to_y - y, to_x - x))))
    height = round(2 * MARGIN_PX + np.ptp(ys) * y_scale)
    return Drawing(tuple(_with_flyover_gaps(strokes)), tuple(symbols), tuple(labels), height)


def headings(diagram: Diagram, node: Node) -> list[tuple[Point, Point]]:
    """The node's place, and the next point along each way that a signal faces, or along any other node's first leg."""
    legs = diagram.legs[node.name]
    facing = [leg for leg in legs if node.kind == "signal" and node.direction in (leg.side, "both")]
    lines = map(diagram.outward, facing or legs[:1])
    return [(line[0], next((point for point in line if point != line[0]), line[0])) for line in lines]


def _with_flyover_gaps(strokes: list[Stroke]) -> Iterable[Stroke]:
    """Where two lines cross with no node, the earlier one is broken."""
    if len(strokes) > _MOST_STROKES_FOR_GAPS:
        yield from strokes
        return
    ends = np.array([stroke[:4] for stroke in strokes])
    start, along = ends[:, :2], ends[:, 2:] - ends[:, :2]
    for index, stroke in enumerate(strokes):
        (dx, dy), later, offset = along[index], along[index + 1 :], start[index + 1 :] - start[index]
        with np.errstate(divide="ignore", invalid="ignore"):
            turn = dx * later[:, 1] - dy * later[:, 0]
            own = (offset[:, 0] * later[:, 1] - offset[:, 1] * later[:, 0]) / turn
            other = (offset[:, 0] * dy - offset[:, 1] * dx) / turn
        crossings = np.sort(own[(own > 1e-6) & (own < 1 - 1e-6) & (other > 1e-6) & (other < 1 - 1e-6)]).tolist()
        gap = _FLYOVER_GAP_PX / (math.hypot(dx, dy) or 1)
        for begin, end in zip([0, *(at + gap for at in crossings)], [*(at - gap for at in crossings), 1], strict=True):
            if begin < end:
                x, y = stroke.x, stroke.y
                yield stroke._replace(x=x + begin * dx, y=y + begin * dy, x2=x + end * dx, y2=y + end * dy)


def place_labels(drawing: Drawing, texts: Mapping[str, tuple[str, ...]]) -> list[Label]:
    """Label cells in the order given, each with the first of its texts that finds room. Labels never overlap."""
    strokes: dict[str, list[Stroke]] = defaultdict(list)
    for stroke in drawing.strokes:
        strokes[stroke.cell].append(stroke)
    # Pixels that are taken: 1 by a line, which a label would rather avoid, and 1000 by a label.
    taken = np.zeros((drawing.height + 1, WIDTH + 1), dtype=np.int32)
    for stroke in drawing.strokes:
        steps = np.linspace(0, 1, 2 + int(math.dist(stroke[:2], stroke[2:4])))
        rows = (stroke.y + steps * (stroke.y2 - stroke.y)).astype(int).clip(0, drawing.height)
        taken[rows, (stroke.x + steps * (stroke.x2 - stroke.x)).astype(int).clip(0, WIDTH)] = 1

    def box(label: Label) -> np.ndarray:
        half = text_px(label.text) / 2 + 3
        top, left = max(int(label.y - FONT_PX / 2 - 1), 0), max(int(label.x - half), 0)
        return taken[top : int(label.y + FONT_PX / 2 + 1), left : int(label.x + half)]

    placed = []
    for label in drawing.borders:
        if box(label).max(initial=0) < 1000:
            box(label)[:] = 1000
            placed.append(label)
    for cell, choices in texts.items():
        spots = list(_spots(strokes[cell]))
        options = (Label(x, y, text, cell) for text in choices for x, y in spots)
        inside = (label for label in options if text_px(label.text) / 2 <= label.x <= WIDTH - text_px(label.text) / 2)
        if clear := next((label for label in inside if not box(label).any()), None):
            box(clear)[:] = 1000
            placed.append(clear)
    return placed


def _spots(strokes: list[Stroke]) -> Iterable[tuple[float, float]]:
    """Above and then below a cell's level lines, from their middles outward."""
    levels: dict[int, list[float]] = defaultdict(list)
    for stroke in strokes:
        if abs(stroke.y - stroke.y2) <= 0.15 * abs(stroke.x - stroke.x2):
            levels[round((stroke.y + stroke.y2) / 2)] += [stroke.x, stroke.x2]
    longest = sorted(levels.items(), key=lambda level: min(level[1]) - max(level[1]))[:2]
    for offset in (-10, 11):
        for share in (0.5, 0.35, 0.65, 0.2, 0.8, 0.05, 0.95):
            yield from ((min(xs) + share * (max(xs) - min(xs)), y + offset) for y, xs in longest)
    for stroke in strokes[:2] if not longest else ():
        yield from (((stroke.x + stroke.x2) / 2 + side, (stroke.y + stroke.y2) / 2) for side in (-28, 28))
