"""railML 2.x: tracks with switches along them, and the Norwegian extension's routes and sections."""

from itertools import dropwhile
from typing import Literal
from xml.etree.ElementTree import Element

from capkit.core.errors import InputError, Problems
from capkit.layout.importing.formats.documents import clean, describe, number, required_number
from capkit.layout.importing.formats.railml import (
    ANNOUNCING,
    NO_SPEED_KMH,
    OUT_OF_USE,
    SLIP_SPEED,
    is_for_the_head,
    platform_number,
    say_unread,
)
from capkit.layout.importing.survey import RESTRICTION_ENDS, Edge, End, Junction, ListedRoute, Mark, Span, Survey

_MAIN_FUNCTIONS = ("home", "exit", "blocking", "intermediate")
# Drawing programs round a track's length, and leave an element at its very end a little beyond it.
_SLACK_M = 5.0


def read(root: Element, name: str) -> Survey:
    infrastructure = next(root.iter("infrastructure"), root)
    given = clean(infrastructure.get("name"))
    reader = _Reader(root, Survey(given if given and not {"/", "\\"} & set(given) else name, "railML 2"))
    for track in root.iterfind(".//tracks/track"):
        reader.add_track(track)
    reader.connect()
    survey = reader.survey
    say_unread(root, survey)
    for route in root.iter("route"):
        positions = {s.get("switchRef", ""): s.get("switchPosition", "") for s in route.iter("switchAndPosition")}
        survey.routes.append(ListedRoute(_name(route), route.get("entryRef", ""), route.get("exitRef", ""), positions))
    for area in root.iter("area"):
        if area.get("type") == "trackSection":
            survey.sections.append((_name(area), frozenset(limit.get("ref", "") for limit in area.iter("isLimitedBy"))))
    return survey


def _name(element: Element) -> str:
    return clean(element.get("name")) or clean(element.get("id"))


def _is_out_of_use(element: Element) -> bool:
    """A state with dates or operating days is a possession, and the element is there at other times."""
    states = (s for s in (*element.iterfind("states/state"), *element.iterfind("state")) if not _is_dated(s))
    return any(
        state.get("status") in OUT_OF_USE or (state.get("disabled"), state.get("status")) == ("true", None)
        for state in states
    )


def _is_dated(state: Element) -> bool:
    return any(key in state.attrib for key in ("operatingPeriodRef", "startDateTime", "endDateTime", "startTime"))


def _label(element: Element, kind: str = "") -> Junction:
    return Junction(_name(element), clean(element.get("id")), kind)


def _hold_both_ways(pieces: list[Edge], kind: Literal["speed", "gradient"]) -> None:
    """From its first change on, a track has its own value, and takes none from those that lead into its far end."""
    for piece in dropwhile(lambda piece: not piece.marked(kind), pieces):
        piece.marks.append(Mark(piece.length_m, kind, -1))


class _Reader:
    def __init__(self, root: Element, survey: Survey) -> None:
        self.survey = survey
        self.ports: dict[Element, End] = {}  # each <connection>. Those that name each other are joined
        self.stations = survey.add_stations({ocp.get("id", ""): _name(ocp) for ocp in root.iter("ocp")})
        self.owners = {
            connection.get("id"): owner
            for tag in ("trackBegin", "trackEnd", "switch", "crossing")
            for owner in root.iter(tag)
            for connection in owner.iterfind("connection")
        }
        self.crossing_ends: dict[Element, tuple[End, End]] = {}
        self.signals_are_typed = any(s.get("type") or s.get("function") for s in root.iter("signal"))
        used = {change.get("profileRef") for change in root.iter("speedChange")}
        profiles = [p.get("id") for p in root.iter("speedProfile") if p.get("influence") != "decreasing"]
        self.basic_profile = next((profile for profile in profiles if profile in used), None)
        for profile in sorted(filter(None, used)):
            if self.basic_profile not in (None, profile):
                survey.assume("speed", clean(profile), "Only the first speed profile is read. This one is left out.")
        self.group_speeds = {
            group.get("id"): [speed for s in group.iter("speed") if (speed := number(s, "vMax"))]
            for group in root.iter("infraAttributes")
        }
        # A station that no track names may itself name its tracks.
        named = {e.get("ocpRef") for tag in ("platformEdge", "crossSection") for e in root.iter(tag)}
        self.station_of_track: dict[str | None, str] = {}
        for ocp in root.iter("ocp"):
            title = self.stations[ocp.get("id", "")]
            codes = (ocp.get(key) for key in ("code", "abbrevation", "number"))
            others = (e.get("entry") or e.get("name") for e in ocp if e.tag in ("designator", "additionalName"))
            survey.other_names[title].update(filter(None, (*codes, *others)))
            if ocp.get("id") not in named:
                self.station_of_track |= {track.get("ref"): title for track in ocp.iter("trackRef")}

    def add_track(self, track: Element) -> None:
        begin, end = track.find("trackTopology/trackBegin"), track.find("trackTopology/trackEnd")
        if begin is None or end is None:
            raise InputError(f"{describe(track)} needs a trackBegin and a trackEnd.")
        origin = number(begin, "pos") or 0.0
        edge = Edge(_name(track), required_number(end, "pos") - origin, closed=_is_out_of_use(track))
        if edge.length_m < 0:
            raise InputError(f"{describe(track)} ends before it begins.")

        def at(element: Element) -> float:
            position = required_number(element, "pos") - origin
            if not -_SLACK_M <= position <= edge.length_m + _SLACK_M:
                text = f"{describe(element)} is at {position:g} m on a track of {edge.length_m:g} m: moved to its end."
                edge.note("position", _name(element), text)
            return min(max(position, 0.0), edge.length_m)

        label = clean(track.get("name") or track.get("code") or track.get("id"))
        edge.spans.append(Span(0, edge.length_m, "label", label[1:-1] if label[:1] + label[-1:] == "[]" else label))
        has_gradients_up = any(change.get("dir") != "down" for change in track.iter("gradientChange"))
        for element in track.iter():
            if element.tag == "platformEdge":
                length = abs(number(element, "length") or 0)
                station = self.stations.get(element.get("ocpRef", ""), "")
                start = at(element)
                if element.get("dir") == "down" and start + length > edge.length_m:
                    start = max(0.0, start - length)
                stop = min(start + length, edge.length_m)
                edge.spans.append(Span(start, stop, "platform", station, platform_number(element.get("name", ""))))
            elif element.tag == "crossSection" and element.get("ocpRef") in self.stations and element.get("pos"):
                edge.spans.append(Span(at(element), at(element), "station", self.stations[element.get("ocpRef", "")]))
            elif element.tag == "signal" and _is_out_of_use(element):
                edge.note("signal", _name(element), "This signal is out of use: left out.", at(element))
            elif element.tag == "gradientChange" and element.get("dir") == "down" and has_gradients_up:
                continue  # It repeats them for the other direction.
            elif mark := self._mark(element):
                mark.at = at(element)
                edge.marks.append(mark)
                if mark.kind == "signal" and element.get("type") in ANNOUNCING:
                    edge.marks.append(Mark(mark.at, "distant", mark.facing))
        self._add_attributes(track, edge)
        junctions = sorted(
            (e for e in track.iterfind("trackTopology/connections/*") if e.tag in ("switch", "crossing")), key=at
        )
        pieces = self.survey.add_cut(edge, [at(junction) for junction in junctions])
        directions = {change.get("dir") for change in track.iter("speedChange")}
        for kind in ("gradient", "speed") if directions.isdisjoint(("up", "down")) else ("gradient",):
            _hold_both_ways(pieces, kind)
        self._add_end(begin, edge.ends[0])
        self._add_end(end, edge.ends[1])
        for junction, low, high in zip(junctions, pieces, pieces[1:], strict=False):
            self._add_junction(junction, low.ends[1], high.ends[0])

    def _add_attributes(self, track: Element, edge: Edge) -> None:
        middle = edge.length_m / 2
        if usual := {"up": 1, "down": -1}.get(track.get("mainDir", "")):
            edge.marks.append(Mark(middle, "usual", usual))
        if station := self.station_of_track.get(track.get("id")):
            edge.spans.append(Span(middle, middle, "station", station))
        if not edge.marked("speed"):
            speeds = (s for ref in track.iter("infraAttrGroupRef") for s in self.group_speeds.get(ref.get("ref"), ()))
            edge.spans += [Span(0, edge.length_m, "speed", speed) for speed in speeds]

    def _mark(self, element: Element) -> Mark | None:
        facing = {"up": 1, "down": -1}.get(element.get("dir", ""), 0)
        ids = (clean(element.get("id")),)
        if element.tag in ("trainDetector", "trackCircuitBorder"):
            return Mark(0, "joint", 0, _name(element), ids)
        if element.tag == "signal":
            kind, function = element.get("type"), element.get("function")
            main = kind in ("main", "combined") if kind else function in _MAIN_FUNCTIONS or not self.signals_are_typed
            return Mark(0, "signal", facing, _name(element), ids, main=main)
        if element.tag == "stopPost" and is_for_the_head(element):
            return Mark(0, "stop", facing)
        if element.tag == "gradientChange":
            return Mark(0, "gradient", 1, value=number(element, "slope"))
        if element.tag == "speedChange" and self.basic_profile in (None, element.get("profileRef", self.basic_profile)):
            speed = NO_SPEED_KMH if element.get("vMax", "").strip() == "end" else number(element, "vMax")
            if speed:  # 0 marks a place where trains must stop.
                return Mark(0, "speed", facing or 1, value=RESTRICTION_ENDS if speed >= NO_SPEED_KMH else speed)
        return None

    def _add_end(self, element: Element, end: End) -> None:
        for child in element:
            if child.tag == "connection":
                self.ports[child] = end
            elif child.tag == "bufferStop":
                end.label = _label(child, "buffer")
            elif child.tag in ("openEnd", "macroscopicNode"):
                label = end.label = _label(child, "border")
                label.name = label.name or self.stations.get(child.get("ocpRef", ""), "")

    def _add_junction(self, element: Element, low: End, high: End) -> None:
        survey = self.survey
        label = low.label = _label(element)
        connections = element.findall("connection")
        # Where both tracks run through a crossing, each has one that names the other.
        partners = [self.owners[c.get("ref")] for c in connections if c.get("ref") in self.owners]
        if not connections:
            survey.assume("junction", label.name, f"This {element.tag} has no connection: left out.")
        elif element.tag == "crossing" and partners and partners[0].tag == "crossing":
            self._cross_directly(element, low, high, partners[0])
        elif element.tag == "crossing" and len(connections) == 2:
            self._add_crossing(element, label, low, high)
        else:
            for connection in connections:
                outgoing, branch = self._is_outgoing(connection, label), self._branch(element, connection)
                survey.joins.append((low if outgoing else high, branch))
                through, speed = high if outgoing else low, number(connection, "maxSpeed")
                is_straight = (
                    connection.get("course") == "straight" and element.get("trackContinueCourse") != "straight"
                )
                if is_straight:
                    branch.diverges, through.diverges = False, True
                    through.mark("turnout")
                if speed or not is_straight:
                    branch.mark("turnout", value=speed)
                self._mark_branches(element, connection, branch.edge, through)

    def _branch(self, owner: Element, connection: Element, side: int = 0) -> End:
        """A stub of no length from the junction to the connection. Its end `side` is at the junction."""
        self.survey.edges.append(stub := Edge(_name(owner), 0.0))
        end, leftness = stub.ends[side], {"left": 1, "right": -1}
        end.leftness = leftness.get(
            connection.get("course", ""), -leftness.get(owner.get("trackContinueCourse", ""), 0)
        )
        end.diverges = True
        self.ports[connection] = end.far
        return end

    def _add_crossing(self, element: Element, label: Junction, low: End, high: End) -> None:
        survey = self.survey
        connections = sorted(element.findall("connection"), key=lambda connection: self._is_outgoing(connection, label))
        incoming, outgoing = (self._branch(element, c, side) for c, side in zip(connections, (1, 0), strict=True))
        survey.joins.append((incoming, outgoing))
        survey.touches.append((low, incoming))
        has_turns = self._add_turns(element, label, (low, outgoing), (incoming, high))
        for connection, end in zip(connections, (incoming, outgoing), strict=True):
            if (speed := number(connection, "maxSpeed")) or has_turns:
                end.mark("turnout", value=speed)

    def _add_turns(self, element: Element, label: Junction, *turns: tuple[End, End]) -> bool:
        count = {"simpleCrossing": 0, "simpleSwitchCrossing": 1, "doubleSwitchCrossing": 2}.get(element.get("type", ""))
        self.survey.joins += turns[: count or 0]
        label.turn_is_guessed = count == 1
        if count is None:
            label.note("junction", "The file does not say which turns this crossing allows: a diamond.")
        elif count:
            label.note("speed", SLIP_SPEED)
        return bool(count)

    def _cross_directly(self, element: Element, low: End, high: End, other: Element) -> None:
        self.crossing_ends[element] = low, high
        if other in self.crossing_ends:
            other_low, other_high = self.crossing_ends[other]
            self.survey.touches.append((low, other_low))
            label = low.label = other_low.label = _label(other)
            if self._add_turns(element, label, (other_low, high), (low, other_high)):
                label.note("junction", "The two tracks of this slip are taken to count the same way.")
                speeds = [
                    speed for connection in element.iter("connection") if (speed := number(connection, "maxSpeed"))
                ]
                for end in (low, high):
                    end.mark("turnout", value=min(speeds, default=None))

    def _mark_branches(self, switch: Element, connection: Element, stub: Edge, through: End) -> None:
        identity, course = switch.get("id", ""), connection.get("course", "")
        stub.marks.append(Mark(0, "via", name=identity, value={course}))
        if len(switch.findall("connection")) == 1:
            positions = {"left", "right", "straight"} - {course}
            through.mark("via", name=identity, value=positions)

    def _is_outgoing(self, connection: Element, label: Junction) -> bool:
        orientation = connection.get("orientation")
        if orientation in ("outgoing", "incoming"):
            return orientation == "outgoing"
        if orientation != "rightAngled":
            label.note("junction", "A branch has no orientation: it follows the mileage of its track.")
        return getattr(self.owners.get(connection.get("ref")), "tag", "") != "trackEnd"

    def connect(self) -> None:
        problems = Problems()
        by_id: dict[str | None, Element] = {}
        for port in self.ports:
            if port.get("id") and by_id.setdefault(port.get("id"), port) is not port:
                problems.add(describe(port), "this id is used twice.")
        partners: dict[End, End] = {}
        for port, end in self.ports.items():
            other = by_id.get(port.get("ref"), port)
            if other is port:
                continue
            there = self.ports[other]
            if partners.get(end, there) != there or partners.get(there, end) != end:
                problems.add(describe(port), f"it names {describe(other)}, which leads elsewhere.")
            elif end not in partners:
                partners |= {end: there, there: end}
                self.survey.joins.append((end, there))
        problems.raise_if_any()
        for port, end in self.ports.items():
            if end not in partners:
                end.label = _label(port, "border")
                end.label.assume("end", "This connection leads to nothing in the file: taken as a border.")
