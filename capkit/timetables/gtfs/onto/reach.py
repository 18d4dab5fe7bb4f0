"""How directly a case's borders and tracks reach each other."""

from collections.abc import Iterable
from itertools import product

from networkx.utils import UnionFind

from capkit.station.case import Case, Route

NO_WAY = 10_000  # more cells than any route has


class Reach:
    """Of a case with one scheme. The fewer cells a route holds, the fewer others it blocks."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._cells: dict[tuple[str, str], int] = {}
        for route in case.routes:
            ends = route.origin, route.destination
            self._cells[ends] = min(len(route.locks), self._cells.get(ends, NO_WAY))
        tagged = [track for track in case.tracks if "platform" in case.cell_by_name[track].tags]
        self.platform_tracks = tagged or list(case.tracks)
        self.borders = {
            kind: [border for border in case.border_names if self.cells(kind, border, case.tracks) < NO_WAY]
            for kind in ("from", "to")
        }

    def cells(self, kind: str, border: str, tracks: Iterable[str]) -> int:
        """On the most direct route from or to the border. No tracks means any with a platform."""
        pairs = ((border, track) if kind == "from" else (track, border) for track in tracks or self.platform_tracks)
        return min((self._cells.get(pair, NO_WAY) for pair in pairs), default=NO_WAY)

    def shunts(self, first: str, last: str, stock: str) -> list[tuple[Route, ...]]:
        """The ways from one track to another, the quickest first: direct, or by a track to reverse on."""
        usable = [route for route in self.case.routes if route.stock in ("", stock)]
        outward = [route for route in usable if route.origin == first and route.destination in self.case.tracks]
        back = [route for route in usable if route.destination == last]
        ways: list[tuple[Route, ...]] = [(route,) for route in outward if route.destination == last]
        ways += [(a, b) for a, b in product(outward, back) if a.destination == b.origin]
        return sorted(ways, key=lambda routes: sum(route.run_s for route in routes))

    def is_alone(self, border: str) -> bool:
        """Whether a train that enters by this border can leave by no other."""
        tracks = [track for track in self.case.tracks if (border, track) in self._cells]
        return not any((track, other) in self._cells for track in tracks for other in {*self.borders["to"]} - {border})

    def tracks_served_by(self, border: str) -> list[str]:
        """The platform tracks that no other border reaches more directly."""
        least = {t: min(self.cells("from", other, [t]) for other in self.borders["from"]) for t in self.platform_tracks}
        return [track for track in least if self.cells("from", border, [track]) == least[track] < NO_WAY]

    def sides(self) -> list[list[str]]:
        """The borders at each end of the station: as drawn, or else those whose routes share throat cells."""
        case, joined = self.case, UnionFind()
        for route in case.routes:
            for border in {route.origin, route.destination} - case.cell_by_name.keys():
                if case.diagram and border in case.diagram.borders:
                    joined.union(border, ("side", case.diagram.legs[border][0].side))
                else:
                    joined.union(border, *(k.cell for k in route.locks if case.cell_by_name[k.cell].kind == "throat"))
        sides: dict[object, list[str]] = {}
        for border in case.border_names:
            sides.setdefault(joined[border], []).append(border)
        return list(sides.values())
