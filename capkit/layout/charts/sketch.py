"""A station drawn from its interlocking table alone.

Tracks lie in the middle, in the order of cells.csv. Each throat goes to one side. A cell's column is its distance from
the tracks along the routes, and its row is near the mean of its inner neighbours.
"""

from collections import defaultdict
from collections.abc import Hashable
from functools import lru_cache
from itertools import pairwise
from statistics import fmean

import networkx as nx
import numpy as np
from scipy.optimize import isotonic_regression

from capkit.layout.charts.drawing import MARGIN_PX, WIDTH, Drawing, Label, Stroke, row_px, short, text_px
from capkit.station.case import Case, Route

_TRACK_PX, _WIDEST_COLUMN_PX = 150, 150
_BAR = 0.62  # the share of a column that its cell fills
_SPARES_A_ROW = 8
_MOST_COLUMNS_SKIPPED = 10_000  # beyond this, lines run straight instead of round the cells in their way
_NOTE = "Laid out from the order of cells in the routes: grey lines say what follows what, and are not to scale."

Pair = frozenset[str]


def sequence(route: Route) -> tuple[str, ...]:
    """A route from end to end. Cells that it locks beyond its track are an overlap, and no part of its way."""
    cells = [lock.cell for lock in route.locks]
    if route.destination in cells[1:]:
        cells = cells[: cells.index(route.destination, 1)]
    ends = (route.origin, route.destination)
    return (route.origin, *(cell for cell in cells if cell not in ends), route.destination)


def sketch(case: Case) -> Drawing:
    cells = tuple((cell.name, cell.kind, cell.area) for cell in case.cells)
    return _sketch(cells, tuple(dict.fromkeys(map(sequence, case.routes))))


@lru_cache(maxsize=8)
def _sketch(cells: tuple[tuple[str, str, str], ...], sequences: tuple[tuple[str, ...], ...]) -> Drawing:
    areas = {name: area for name, _, area in cells}
    tracks = {name: float(row) for row, name in enumerate(name for name, kind, _ in cells if kind == "track")}
    outward, shunts = _outward(sequences, tracks)
    sides = [_Side(outward, members, tracks, set(areas)) for members in _sides(outward, tracks, areas)]

    rows = [*tracks.values(), *(row for side in sides for row in side.row.values())] or [0.0]
    spares = [name for name in areas if name not in tracks and name not in outward]
    top, span = min(rows), max(rows) - min(rows) + -(-len(spares) // _SPARES_A_ROW) * 1.0
    pitch = row_px(span)
    margins = [max((text_px(short(name)) for name in side.borders), default=0) + 12 for side in sides]
    column = min((WIDTH - sum(margins) - _TRACK_PX) / (sum(side.width for side in sides) or 1), _WIDEST_COLUMN_PX)
    begin = margins[0] + sides[0].width * column
    end = WIDTH - margins[1] - sides[1].width * column

    def y(row: float) -> float:
        return MARGIN_PX + (row - top) * pitch

    strokes = [Stroke(begin, y(row), end, y(row), name, ()) for name, row in tracks.items()]
    labels: list[Label] = []
    for side, edge, step in zip(sides, (begin, end), (-column, column), strict=True):
        for x, row, x2, row2, cell, keys in side.lines():
            strokes.append(Stroke(edge + x * step, y(row), edge + x2 * step, y(row2), cell, keys))
        for name in side.borders:
            x = edge + side.width * step + (text_px(short(name)) / 2 + 6) * step / column
            labels.append(Label(x, y(side.row[name]), short(name), name))
    for pair in shunts:
        first, second = sorted(y(tracks[name]) for name in pair)
        turn = (end + min(column * (1 - _BAR), 10), (first + second) / 2)
        strokes += [Stroke(end, first, *turn, "", (pair,)), Stroke(end, second, *turn, "", (pair,))]
    for index, name in enumerate(spares):
        line, place = divmod(index, _SPARES_A_ROW)
        x, level = (place + 0.2) * WIDTH / _SPARES_A_ROW, y(max(rows) + 1 + line)
        strokes.append(Stroke(x, level, x + _BAR * WIDTH / _SPARES_A_ROW, level, name, ()))
    return Drawing(tuple(strokes), (), tuple(labels), round(2 * MARGIN_PX + span * pitch), _NOTE)


def _outward(sequences: tuple[tuple[str, ...], ...], tracks: dict[str, float]) -> tuple[nx.DiGraph, list[Pair]]:
    """Neighbours as arcs that lead away from the tracks with no cycle, and the tracks that touch each other."""
    arcs = nx.DiGraph()
    touching: dict[Pair, None] = {}
    for names in sequences:
        at = [index for index, name in enumerate(names) if name in tracks] or [0]
        for index, (one, other) in enumerate(pairwise(names)):
            if one in tracks and other in tracks:
                touching[frozenset((one, other))] = None
            elif one in tracks or (other not in tracks and min(at, key=lambda i: abs(i - index - 0.4)) <= index):
                arcs.add_edge(one, other)
            else:
                arcs.add_edge(other, one)
    # Where routes disagree on the order of two cells, a depth-first order settles it.
    order = {name: -rank for rank, name in enumerate(nx.dfs_postorder_nodes(arcs))}
    outward = nx.DiGraph([sorted(arc, key=order.__getitem__) for arc in arcs.edges if arc[0] != arc[1]])
    return outward, [pair for pair in touching if len(pair) == 2]


def _sides(outward: nx.DiGraph, tracks: dict[str, float], areas: dict[str, str]) -> list[set[str]]:
    """Each throat goes where its area is already, or else where its tracks are least served."""
    throats = list(nx.weakly_connected_components(outward.subgraph(set(outward) - set(tracks))))
    sides: list[set[str]] = [set(), set()]
    served: list[set[str]] = [set(), set()]
    named: list[set[str]] = [set(), set()]
    # One area for all the throat cells says nothing of sides.
    telling = len({areas[name] for throat in throats for name in throat if name in areas}) > 1
    for throat in sorted(throats, key=lambda throat: (-len(throat), min(throat))):
        own = {name for member in throat for name in outward.predecessors(member) if name in tracks}
        area = {areas[name] for name in throat if telling and areas.get(name)}
        words = " ".join(area).casefold()
        hint = ("right" in words or "east" in words) - ("left" in words or "west" in words)
        side = min((0, 1), key=lambda s: (not area & named[s], -hint * s, len(own & served[s])))
        sides[side] |= throat
        served[side] |= own
        named[side] |= area
    return sides


class _Side:
    """Columns count outward from the tracks. A line that skips columns passes each by a stand-in (target, column)."""

    def __init__(self, outward: nx.DiGraph, members: set[str], tracks: dict[str, float], cells: set[str]) -> None:
        order = [name for name in nx.topological_sort(outward) if name in members]
        self.borders = [name for name in order if name not in cells]
        self.column: dict[Hashable, int] = dict.fromkeys(tracks, 0)
        for name in order:
            self.column[name] = 1 + max((self.column[inner] for inner in outward.predecessors(name)), default=0)
        last = max((self.column[name] for name in order if name in cells), default=0) + 1
        self.column.update(dict.fromkeys(self.borders, last))
        self.width = last - _BAR if order else 0.0

        self.arcs: dict[tuple[Hashable, Hashable], list[Pair]] = defaultdict(list)
        skipped = sum(self.column[name] - self.column[inner] - 1 for inner, name in outward.in_edges(order))
        for name in order:
            for inner in outward.predecessors(name):
                columns = range(self.column[inner] + 1, self.column[name]) if skipped <= _MOST_COLUMNS_SKIPPED else ()
                passed = [(name, column) for column in columns]
                self.column.update((stand_in, stand_in[1]) for stand_in in passed)
                for arc in pairwise([inner, *passed, name]):
                    self.arcs[arc].append(frozenset((inner, name)))
        self.row = self._rows(tracks)

    def lines(self) -> list[tuple[float, float, float, float, str, tuple]]:
        lines: list[tuple[float, float, float, float, str, tuple]] = []
        for (inner, outer), pairs in self.arcs.items():
            column, row = self.column[outer], self.row[outer]
            lines.append((self.column[inner], self.row[inner], column - _BAR, row, "", tuple(pairs)))
        through = {inner: tuple(pairs) for (inner, _), pairs in self.arcs.items()}
        for name, column in self.column.items():
            if column and name not in self.borders:
                cell, keys = (name, ()) if isinstance(name, str) else ("", through[name])
                lines.append((column - _BAR, self.row[name], column, self.row[name], cell, keys))
        return lines

    def _rows(self, tracks: dict[str, float]) -> dict[Hashable, float]:
        row: dict[Hashable, float] = dict(tracks.items())
        inward = nx.DiGraph((outer, inner) for inner, outer in self.arcs)
        inward.add_nodes_from(self.column)
        for column in sorted(set(self.column.values()) - {0}):
            wanted = {n: fmean([row[i] for i in inward[n]] or [0.0]) for n, own in self.column.items() if own == column}
            names = sorted(wanted, key=wanted.__getitem__)
            row.update(zip(names, _spread([wanted[name] for name in names]), strict=True))
        return row


def _spread(wanted: list[float]) -> list[float]:
    """The whole or half rows nearest to these rising ones that are a row apart."""
    steps = np.arange(len(wanted))
    return ((2 * isotonic_regression(wanted - steps).x).round() / 2 + steps).tolist()
