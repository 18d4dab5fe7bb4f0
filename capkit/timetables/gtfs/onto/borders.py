"""Which of a case's borders lead to each neighbour: by name, position or compass point, or else by the routes alone."""

import math
import re
from collections import Counter, defaultdict
from itertools import permutations

from networkx.utils import UnionFind

from capkit.core.errors import InputError
from capkit.core.files.columns import fold
from capkit.timetables.gtfs.onto.matching import DEPOT, GUESSED, Key, Match, Matching, Names
from capkit.timetables.gtfs.onto.reach import NO_WAY, Reach
from capkit.timetables.gtfs.sides import Sides, angle, bearing
from capkit.timetables.gtfs.stops import offset_m
from capkit.timetables.gtfs.trains import Train

_POINTS = (
    "n north nord",
    "ne northeast",
    "e east ost",
    "se southeast",
    "s south süd",
    "sw southwest",
    "w west",
    "nw northwest",
)
_COMPASS = {word: 45 * place for place, words in enumerate(_POINTS) for word in words.split()}
_DEPOT_WORDS = re.compile("depot|yard|siding|stabling|shed|abstell", re.IGNORECASE)
_SLACK_DEGREES = 20  # parallel lines, and those that part beyond the map's edge, cannot be told apart
_OFF_COURSE_DEGREES = 75
_FARTHEST_STATION_M = 3_000


def matched_borders(reach: Reach, trains: list[Train], sides: Sides, names: Names, tracks: Matching) -> Matching:
    """`tracks` has the platforms and lines. A line or a platform that has other borders than usual gets its own row."""
    demand = Counter(end for train in trains for end in names.ends(train))
    judge = _Judge(reach, sides, names, tracks, demand)
    on_side = judge.on_each_side()
    likely = {
        Key(key.kind, key.feed): judge.likeliest(key.kind, key.feed, on_side[key.feed])
        for key in demand
        if key.feed != DEPOT
    }
    rows = judge.one_way(likely)
    for kind, borders in reach.borders.items():
        if any(key[:2] == (kind, DEPOT) for key in demand):
            depots = tuple(border for border in borders if _DEPOT_WORDS.search(border))
            against = {b for key, match in rows.items() if key.kind != kind for b in match.names}
            along = {b for key, match in rows.items() if key.kind == kind for b in match.names}
            others = tuple(border for border in borders if border in along or border not in against)
            rows[Key(kind, DEPOT)] = Match(depots, "name") if depots else Match(others or tuple(borders), GUESSED)
    for key in demand:
        if judge.cells(key, rows[Key(key.kind, key.feed)].names) == NO_WAY:
            others = tuple(b for b in on_side.get(key.feed, reach.borders[key.kind]) if judge.cells(key, (b,)) < NO_WAY)
            if others and not judge.named(key.feed, reach.borders[key.kind]):
                rows[key._replace(line="")] = Match(judge.likeliest(key.kind, key.feed, list(others)).names, GUESSED)
    arrivals_first = sorted(rows.items(), key=lambda row: row[0].kind)
    return Matching({key: match for row in arrivals_first for key, match in judge.usual_first(*row).items()})


class _Judge:
    def __init__(self, reach: Reach, sides: Sides, names: Names, tracks: Matching, demand: Counter[Key]) -> None:
        self.reach, self.tracks, self.demand = reach, tracks, demand
        self.neighbours = {names.neighbour[key]: neighbour for key, neighbour in sides.neighbours.items()}
        self.ids = {name: key for key, name in names.neighbour.items()}
        self.basis, self.places = self._places(sides)
        self.comes_by: dict[tuple[str, str], str] = {}  # by neighbour and line

    def _places(self, sides: Sides) -> tuple[str, dict[str, tuple[float, float]]]:
        """Each border's bearing and distance from the station."""
        case = self.reach.case
        nodes = [node for node in case.diagram.nodes if node.lat is not None] if case.diagram else []
        if sides.centre:
            points = {node.name: offset_m(sides.centre, (node.lat or 0, node.lon or 0)) for node in nodes}
            if points.keys() >= set(case.border_names):
                off_m = math.hypot(*(max(min(axis), -max(axis), 0) for axis in zip(*points.values(), strict=True)))
                if off_m > _FARTHEST_STATION_M:
                    raise InputError(f"{case.name} lies {off_m / 1000:,.0f} km from the feed's station. Is it another?")
                return "position", {name: (bearing((at,)) or 0, math.hypot(*at)) for name, at in points.items()}
        compass = {border: _compass(border) for border in case.border_names}
        if None in compass.values():
            return GUESSED, {}
        return "compass", {border: (point or 0, math.inf) for border, point in compass.items()}

    def off_course(self, neighbour: str, border: str) -> float | None:
        if border not in self.places or neighbour not in self.neighbours:
            return None
        toward = bearing(self.neighbours[neighbour].way, min(self.places[border][1], 2_000))
        return None if toward is None else angle(toward, self.places[border][0])

    def named(self, neighbour: str, borders: list[str]) -> tuple[str, ...]:
        wanted = {
            fold(neighbour),
            *([fold(self.ids[neighbour])] if re.fullmatch(r"\D{2,}", self.ids[neighbour]) else []),
        }

        def has_name(border: str) -> bool:
            words = [fold(word) for word in re.findall(r"[^\W_]+", border)]
            return any("".join(words[a:b]) in wanted for b in range(len(words) + 1) for a in range(b))

        return tuple(filter(has_name, borders))

    def cells(self, key: Key, borders: tuple[str, ...] | list[str]) -> int:
        tracks = self.tracks[key.of_platform]
        return min((self.reach.cells(key.kind, border, tracks) for border in borders), default=NO_WAY)

    def usual_first(self, row: Key, match: Match) -> dict[Key, Match]:
        """A service keeps to one running line, whatever its platform: that of its types, or else the most direct."""
        by_line: dict[str, Counter[Key]] = defaultdict(Counter)
        for key, count in self.demand.items():
            if key[:2] == row[:2] and row.platform in ("", key.platform):
                by_line[key.line][key] = count
        orders = {line: self._by_use(match.names, demand) for line, demand in by_line.items()}
        usual = orders[max(by_line, key=lambda line: by_line[line].total())]
        others = {row._replace(line=line): order for line, order in orders.items() if order[:1] != usual[:1]}
        return {key: match._replace(names=order) for key, order in ({row: usual} | others).items()}

    def _by_use(self, borders: tuple[str, ...], demand: Counter[Key]) -> tuple[str, ...]:
        """With no platforms to go by, lines are spread over the borders, and go back beside the way they came."""
        kind, neighbour, line, _ = next(iter(demand))
        types = (self.reach.case.type_by_name[name] for name in self.tracks[Key("line", line)])
        typed = {t.origin if kind == "from" else t.destination for t in types}
        came_by = self.comes_by.get((neighbour, line)) if kind == "to" else None
        stops: Counter[tuple[str, ...]] = Counter()
        for key, count in demand.items():
            if tracks := self.tracks[key.of_platform]:
                stops[tracks] += count
        if came_by and not stops:
            stops.update((track,) for track in self.reach.tracks_served_by(came_by))
        cells = {(tracks, border): self.reach.cells(kind, border, tracks) for tracks in stops for border in borders}
        # A few trains that must take another line do not decide for the rest.
        worst = 2 * max((count for count in cells.values() if count < NO_WAY), default=0)
        taken = Counter(self.comes_by.values())

        def cost(border: str) -> tuple[int, ...]:
            direct = sum(count * min(cells[tracks, border], worst) for tracks, count in stops.items())
            return border not in typed, direct, taken[border], self.reach.cells(kind, border, ())

        ordered = tuple(sorted(borders, key=cost))
        if kind == "from" and ordered:
            self.comes_by.setdefault((neighbour, line), ordered[0])
        return ordered

    def on_each_side(self) -> dict[str, list[str]]:
        """The borders open to each neighbour. The feed's two sides go to the two ends of the layout that fit best."""
        ends = self.reach.sides()
        found: dict[str, list[str]] = {}
        for railway in {neighbour.railway for neighbour in self.neighbours.values()}:
            own = {name: n.side for name, n in self.neighbours.items() if n.railway == railway}
            sides, everywhere = sorted(set(own.values())), list(self.reach.case.border_names)
            options = [{name: pick[sides.index(own[name])] for name in own} for pick in permutations(ends, len(sides))]
            best = min(options, key=self._misfit, default=dict.fromkeys(own, everywhere))
            found |= {name: everywhere if self._lies_elsewhere(name, best[name]) else best[name] for name in own}
        return found

    def _lies_elsewhere(self, neighbour: str, on_side: list[str]) -> bool:
        """A branch that leaves at a right angle may have been put on the wrong side."""
        everywhere = list(self.reach.case.border_names)
        own, best = (min(self.off_course(neighbour, b) or 0 for b in borders) for borders in (on_side, everywhere))
        return bool(self.named(neighbour, everywhere)) or (own >= _OFF_COURSE_DEGREES and best <= _SLACK_DEGREES)

    def _misfit(self, borders: dict[str, list[str]]) -> tuple[float, ...]:
        misfits = []
        for key, count in self.demand.items():
            if key.feed in borders:
                own = borders[key.feed]
                off = min(self.off_course(key.feed, border) or 0 for border in own)
                cells = self.cells(key, own)
                misfits.append(
                    [count * x for x in (not self.named(key.feed, own), off > 100, cells == NO_WAY, off, cells)]
                )
        return tuple(map(sum, zip(*misfits, strict=True)))

    def likeliest(self, kind: str, neighbour: str, on_side: list[str]) -> Match:
        borders = [border for border in self.reach.borders[kind] if border in on_side] or self.reach.borders[kind]
        if named := self.named(neighbour, borders):
            return Match(named, "name")
        borders = [border for border in borders if not _DEPOT_WORDS.search(border)] or borders
        off = {border: found for border in borders if (found := self.off_course(neighbour, border)) is not None}
        if not off:
            return Match(tuple(borders), GUESSED)
        near = tuple(border for border in off if off[border] <= min(off.values()) + _SLACK_DEGREES)
        return Match(near, self.basis if min(off.values()) < _OFF_COURSE_DEGREES else GUESSED)

    def one_way(self, rows: dict[Key, Match]) -> dict[Key, Match]:
        """Parallel lines that the case leaves open both ways are each given one direction, as trains really run."""
        two_way = set(self.reach.borders["from"]) & set(self.reach.borders["to"])
        parallel = UnionFind()
        for match in rows.values():
            parallel.union(*match.names)
        for group in parallel.to_sets():
            if len(group) < 2 or not group & two_way:
                continue
            first = self.places.get(min(group), (0, 0))[0]
            # From right to left, as a departing train sees them.
            lines = sorted(group & two_way, key=lambda b: ((first - self.places.get(b, (0, 0))[0] + 180) % 360, b))
            own = {key: match for key, match in rows.items() if group.issuperset(match.names)}
            if any(map(self.reach.is_alone, lines)):  # single lines, each to the neighbours that it points at
                for key, match in own.items():
                    off = {border: self.off_course(key.feed, border) or 0 for border in match.names}
                    rows[key] = match._replace(names=tuple(b for b in off if off[b] == min(off.values())))
                continue
            starts = [{b: ("to", "from")[(place + shift) % 2] for place, b in enumerate(lines)} for shift in (0, 1)]
            best = min((self._improved(own, roles) for roles in starts), key=lambda roles: self._cost(own, roles))
            for key, match in own.items():
                kept = _with_role(match.names, key.kind, best)
                rows[key] = (
                    Match(kept, f"{match.basis}, direction {GUESSED}") if kept not in ((), match.names) else match
                )
        return rows

    def _cost(self, rows: dict[Key, Match], roles: dict[str, str]) -> int:
        return sum(
            count * self.cells(key, _with_role(rows[Key(key.kind, key.feed)].names, key.kind, roles))
            for key, count in self.demand.items()
            if Key(key.kind, key.feed) in rows
        )

    def _improved(self, rows: dict[Key, Match], roles: dict[str, str]) -> dict[str, str]:
        while True:
            turned = (roles | {border: "to" if role == "from" else "from"} for border, role in roles.items())
            best = min([roles, *turned], key=lambda other: self._cost(rows, other))
            if best is roles:
                return roles
            roles = best


def _with_role(borders: tuple[str, ...], kind: str, roles: dict[str, str]) -> tuple[str, ...]:
    return tuple(border for border in borders if roles.get(border, kind) == kind)


def _compass(border: str) -> int | None:
    """WA and WD are the west arrival and departure lines."""
    words = (re.sub(r"^([nesw])[ad]$", r"\1", word) for word in re.findall(r"[^\W\d_]+", border.casefold()))
    return next((_COMPASS[word] for word in words if word in _COMPASS), None)
