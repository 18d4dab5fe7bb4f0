"""railML 3.x: the microscopic net elements, what is located on them, and the interlocking's routes and sections."""

from collections import Counter
from collections.abc import Iterator
from itertools import combinations, islice
from xml.etree.ElementTree import Element

from capkit.core.errors import InputError
from capkit.layout.importing.formats.documents import clean, describe, number
from capkit.layout.importing.formats.mileage import Mileage
from capkit.layout.importing.formats.railml import (
    ANNOUNCING,
    NO_SPEED_KMH,
    OUT_OF_USE,
    SLIP_SPEED,
    is_for_the_head,
    platform_number,
    say_unread,
)
from capkit.layout.importing.survey import Edge, End, Junction, ListedRoute, Mark, Span, Survey

_NOT_MAIN = ("distant", "repeater", "shunting", "barrage")
_SLACK_M = 5.0
# Files that were converted from railML 2 repeat a switch's one speed on all its branches.
_ONE_SPEED = "The file gives this switch one speed for all its branches: the straight one keeps the line's speed."


def read(root: Element, name: str) -> Survey:
    return _Reader(root, name).read()


def _name(element: Element) -> str:
    names = (child.get("name") for child in element if child.tag in ("name", "objectName", "assetName"))
    designators = (
        child.get("entry") for child in element.iterfind("designator") if element.tag in ("route", "tvdSection")
    )
    return next(filter(None, map(clean, (*names, *designators, element.get("id")))), "")


def _ref(element: Element, path: str) -> str:
    child = element.find(path)
    return "" if child is None else child.get("ref", "")


def _speed_kmh(branch: Element | None) -> float | None:
    speeds = (number(branch, key) for key in ("branchingSpeed", "joiningSpeed") if branch is not None)
    return min(filter(None, speeds), default=None)


class _Reader:
    def __init__(self, root: Element, name: str) -> None:
        self.root = root
        self.survey = Survey(name, "railML 3")
        self.by_id = {element.get("id", ""): element for element in root.iter() if element.get("id")}
        self.mileage = Mileage(root)
        self.out_of_use = {
            state.get("refersToElement")
            for state in root.iter("elementState")
            if state.get("value") in OUT_OF_USE and not len(state)  # one with dates is a possession
        }
        self.edges = {element.get("id", ""): self._edge(element) for element in self._micro_elements()}
        self.relations: dict[str, tuple[End, End]] = {}

    def read(self) -> Survey:
        self._add_relations()
        self._add_signals()
        for detector in self.root.iter("trainDetectionElement"):
            if detector.get("type") not in ("clearancePoint", "virtualClearancePoint"):
                for edge, at, _ in self._spots(detector):
                    edge.marks.append(Mark(at, "joint", 0, _name(detector), (detector.get("id", ""),)))
        for stop in filter(is_for_the_head, self.root.iter("stoppingPlace")):
            for edge, at, facing in self._spots(stop):
                edge.marks.append(Mark(at, "stop", facing))
        self._add_spans()
        self._add_stations()
        self._add_labels()
        self._add_interlocking()
        self._add_edges_and_crossings()
        say_unread(self.root, self.survey)
        return self.survey

    def _micro_elements(self) -> list[Element]:
        levels = [level for level in self.root.iter("level") if level.get("descriptionLevel", "").lower() == "micro"]
        micro = {resource.get("ref") for level in levels for resource in level}
        elements = [e for e in self.root.iter("netElement") if e.find(".//elementPart") is None]
        counts = Counter(element.get("id") for element in elements)
        if twice := [element for element in elements if counts[element.get("id")] > 1]:
            raise InputError(f"{describe(twice[0])}: this id is used twice.")
        return [element for element in elements if element.get("id") in micro] or elements

    def _edge(self, element: Element) -> Edge:
        length = number(element, "length")
        length = self.mileage.length_m(element) if length is None else length
        if length is None or length < 0:
            raise InputError(f"{describe(element)} has no length, and no mileage at both ends to give one.")
        return Edge(clean(element.get("id")), length, closed=element.get("id") in self.out_of_use)

    def _position(self, owner: Element, location: Element, which: str = "") -> float | None:
        """In metres along the net element, from whichever of the three ways of saying so is used."""
        reference = location.get("netElementRef", "")
        length = self.edges[reference].length_m
        position, share = number(location, f"pos{which}"), number(location, f"intrinsicCoord{which}")
        if share is None and position is None:
            share = self.mileage.share(self.by_id[reference], location.findall(f"linearCoordinate{which}"))
        if position is None and share is not None:
            position = share * length
        if position is not None and not -_SLACK_M <= position <= length + _SLACK_M:
            raise InputError(f'{describe(owner)} is at {position:g} m, but "{reference}" has {length:g} m.')
        return None if position is None else min(max(position, 0.0), length)

    def _is_micro(self, owner: Element, reference: str) -> bool:
        if reference not in self.by_id:
            raise InputError(f'{describe(owner)} names the netElement "{reference}", which is not in the file.')
        return reference in self.edges

    def _spots(self, element: Element) -> Iterator[tuple[Edge, float, int]]:
        for spot in element.iterfind("spotLocation"):
            if self._is_micro(element, spot.get("netElementRef", "")):
                at = self._position(element, spot)
                if at is None:
                    raise InputError(f"{describe(element)} has no position on its netElement.")
                facing = {"normal": 1, "reverse": -1}.get(spot.get("applicationDirection", ""), 0)
                yield self.edges[spot.get("netElementRef", "")], at, facing

    def _stretches(self, element: Element) -> Iterator[tuple[Edge, float, float, int]]:
        for part in element.iterfind("linearLocation/associatedNetElement"):
            if self._is_micro(element, part.get("netElementRef", "")):
                edge = self.edges[part.get("netElementRef", "")]
                begin, end = self._position(element, part, "Begin"), self._position(element, part, "End")
                low, high = sorted((0.0 if begin is None else begin, edge.length_m if end is None else end))
                yield edge, low, high, -1 if part.get("keepsOrientation") == "false" else 1

    def _add_relations(self) -> None:
        one_way = []
        for relation in self.root.iter("netRelation"):
            references = [_ref(relation, f"element{letter}") for letter in "AB"]
            if not all(self._is_micro(relation, reference) for reference in references):
                continue
            sides = [number(relation, f"positionOn{letter}") for letter in "AB"]
            navigability = relation.get("navigability", "").lower()
            if not set(sides) <= {0, 1} or navigability not in ("both", "none", "ab", "ba"):
                raise InputError(f"{describe(relation)} needs a navigability, and positions of 0 or 1 on A and B.")
            a, b = (self.edges[name].ends[side == 1] for name, side in zip(references, sides, strict=True))
            self.relations[relation.get("id", "")] = a, b
            (self.survey.touches if navigability == "none" else self.survey.joins).append((a, b))
            if navigability in ("ab", "ba"):
                one_way.append((relation, *((a, b) if navigability == "ab" else (b, a))))
        ways = Counter(end for pair in self.survey.joins for end in pair)
        for relation, source, target in one_way:
            if ways[source] == 1:
                source.edge.one_way = source.facing
            elif ways[target] == 1:
                target.edge.one_way = -target.facing
            else:
                self.survey.assume("junction", _name(relation), "This one-way relation is taken to work both ways.")

    def _add_signals(self) -> None:
        functions = {_ref(signal, "refersTo"): signal.get("function") for signal in self.root.iter("signalIL")}
        signals = {signal: signal.find("isTrainMovementSignal") for signal in self.root.iter("signalIS")}

        typed = any(functions.values()) or any(moves is not None for moves in signals.values())
        for signal, moves in signals.items():
            function = functions.get(signal.get("id", "")) or (None if moves is None else moves.get("type", "main"))
            untyped = not typed and not any(child.tag.startswith("is") for child in signal)
            main = function not in _NOT_MAIN if function else untyped
            for edge, at, facing in self._spots(signal):
                if signal.get("id") in self.out_of_use:
                    edge.note("signal", _name(signal), "This signal is out of use: left out.", at)
                else:
                    edge.marks.append(Mark(at, "signal", facing, _name(signal), (signal.get("id", ""),), main=main))
                    if function in ANNOUNCING:
                        edge.marks.append(Mark(at, "distant", facing))

    def _add_stations(self) -> None:
        owners: dict[str | None, str] = {}
        points = {point.get("id", ""): point for point in self.root.iter("operationalPoint")}
        for key, name in self.survey.add_stations({key: _name(point) for key, point in points.items()}).items():
            point = points[key]
            self.survey.other_names[name].update(filter(None, (c.get("entry") or c.get("name") for c in point)))
            owners |= {owned.get("ref"): name for owned in point.iter("ownsPlatform")}
            spots = [(edge, at) for edge, at, _ in self._spots(point)]
            areas = (part.get("netElementRef", "") for part in point.iter("associatedNetElement"))
            within = (
                e.get("ref") or e.get("id") for area in areas if area in self.by_id for e in self.by_id[area].iter()
            )
            for edge, at in spots or [(self.edges[n], self.edges[n].length_m / 2) for n in within if n in self.edges]:
                edge.spans.append(Span(at, at, "station", name))
        for platform in (*self.root.iter("platform"), *self.root.iter("platformEdge")):
            parents = (platform.get(key) for key in ("id", "belongsToPlatform", "belongsToParent"))
            station = next((owners[parent] for parent in parents if parent in owners), "")
            owners |= {owned.get("ref"): station for owned in platform.iter("ownsPlatformEdge")}
            numbers = platform_number(next((name.get("name", "") for name in platform.iterfind("name")), ""))
            stretches = [(edge, low, high) for edge, low, high, _ in self._stretches(platform)]
            for edge, low, high in stretches or [(edge, at, at) for edge, at, _ in self._spots(platform)]:
                if platform.get("id") not in self.out_of_use:
                    edge.spans.append(Span(low, high, "platform", station, numbers))

    def _add_spans(self) -> None:
        for track in self.root.iter("track"):
            for edge, low, high, _ in self._stretches(track):
                edge.spans.append(Span(low, high, "label", _name(track)))
                edge.closed |= track.get("id") in self.out_of_use and 2 * (high - low) > edge.length_m
        for curve in self.root.iter("gradientCurve"):
            for edge, low, high, sign in self._stretches(curve):
                edge.spans.append(Span(low, high, "gradient", sign * (number(curve, "gradient") or 0.0)))
        basic = {p.get("id") for p in self.root.iter("speedProfile") if p.get("isBasicSpeedProfile") == "true"}
        for section in self.root.iter("speedSection"):
            profiles = {profile.get("ref") for profile in section.iterfind("validForSpeedProfile")}
            speed = number(section, "maxSpeed")
            is_basic = section.get("isTemporary") != "true" and (not basic or not profiles or basic & profiles)
            for edge, low, high, _ in self._stretches(section) if speed and speed < NO_SPEED_KMH else ():
                if is_basic:
                    edge.spans.append(Span(low, high, "speed", speed))
                else:
                    text = "Temporary limits, and those of other profiles than the basic one, are left out."
                    edge.note("speed", "", text, low)

    def _add_labels(self) -> None:
        joined = self.survey.joined
        for tag, kind in (("border", "border"), ("bufferStop", "buffer"), ("switchIS", "")):
            for element in self.root.iter(tag):
                end = None
                for edge, at, _ in islice(self._spots(element), 1):
                    end = edge.ends[2 * at > edge.length_m]
                    if kind == "buffer" and abs(at - end.at) > _SLACK_M and (end not in joined or end.far in joined):
                        edge.marks.append(Mark(at, "buffer", 0, _name(element), (element.get("id", ""),)))
                if end and kind and end in joined and end.far not in joined and element.get("isOpenEnd") != "false":
                    end = end.far if tag == "bufferStop" or element.get("isOpenEnd") == "true" else end
                if end and bool(kind) != (end in joined):
                    end.label = Junction(_name(element), element.get("id", ""), kind)
                if tag == "switchIS" and element.get("type") != "switchCrossingPart":
                    self._mark_branches(element)
                    self._mark_turns(element)

    def _mark_branches(self, switch: Element) -> None:
        branches = {side: switch.find(f"{side}Branch") for side in ("left", "right")}
        pairs = {side: self.relations.get(b.get("netRelationRef", "")) for side, b in branches.items() if b is not None}
        for side, other in (("left", "right"), ("right", "left")):
            own = [end for end in pairs.get(side) or () if end not in (pairs.get(other) or ())]
            branch = branches[side]
            if len(own) == 1 and branch is not None:
                [end] = own
                end.leftness = 1 if side == "left" else -1
                end.mark("via", name=switch.get("id", ""), value={side})
                diverges = side == switch.get("branchCourse") or other == switch.get("continueCourse")
                speed, other_speed = _speed_kmh(branch), _speed_kmh(branches[other])
                end.diverges = diverges or bool(speed and other_speed and speed < other_speed)
                is_straight = other == switch.get("branchCourse") or side == switch.get("continueCourse")
                if is_straight and speed and speed == other_speed and switch.get("type") in (None, "ordinarySwitch"):
                    end.edge.note("speed", _name(switch), _ONE_SPEED, end.at)
                elif diverges or speed:
                    end.mark("turnout", value=speed)

    def _mark_turns(self, slip: Element) -> None:
        """Every turn uses one leg of the slip's lesser line, which takes its limit."""
        straight, turning = (
            [(self.relations[ref], b) for b in slip.iterfind(tag) if (ref := b.get("netRelationRef")) in self.relations]
            for tag in ("straightBranch", "turningBranch")
        )
        lines = sorted(straight, key=lambda line: (_speed_kmh(line[1]) or 0, sum(end.edge.length_m for end in line[0])))
        for ends, branch in straight:
            if (speed := _speed_kmh(branch)) and any(speed == _speed_kmh(turn) for _, turn in turning):
                ends[0].edge.note("speed", _name(slip), _ONE_SPEED, ends[0].at)
            elif speed:
                for end in ends:
                    end.mark("turnout", value=speed)
        for ends, branch in turning:
            end = next((end for end in ends if lines and end in lines[0][0]), ends[1])
            end.diverges = True
            end.mark("turnout", value=_speed_kmh(branch))
            end.edge.note("speed", _name(slip), SLIP_SPEED, end.at)

    def _physical(self, reference: str) -> str:
        """The id of the infrastructure element that one of the interlocking stands for."""
        return (_ref(self.by_id[reference], "refersTo") if reference in self.by_id else "") or reference

    def _add_interlocking(self) -> None:
        for route in self.root.iter("route"):
            positions = {
                self._physical(_ref(switch, "refersToSwitch")): switch.get("inPosition", "")
                for switch in route
                if switch.tag.endswith("SwitchInPosition")
            }
            entry, last = (self._physical(_ref(route, f"{tag}/refersTo")) for tag in ("routeEntry", "routeExit"))
            self.survey.routes.append(ListedRoute(_name(route), entry, last, positions))
        for section in self.root.iter("tvdSection"):
            limits = frozenset(limit.get("ref", "") for limit in section if limit.tag.startswith("hasDemarcating"))
            self.survey.sections.append((_name(section), limits))

    def _add_edges_and_crossings(self) -> None:
        """A crossing either names the relations that meet in it, or lies on two net elements, which are cut there."""
        survey = self.survey
        crossings = {crossing: [spot[:2] for spot in self._spots(crossing)] for crossing in self.root.iter("crossing")}
        places = {spot for spots in crossings.values() for spot in spots}
        ends: dict[tuple[Edge, float], End] = {}
        for edge in self.edges.values():
            cuts = sorted(at for own, at in places if own is edge and 0 < at < edge.length_m)
            for at, piece in zip([0, *cuts], survey.add_cut(edge, cuts), strict=True):
                ends[edge, at] = piece.ends[0]
            ends[edge, edge.length_m] = edge.ends[1]
        touching = {end for pair in survey.touches for end in pair}
        for crossing, spots in crossings.items():
            met = [ends[spot] for spot in spots]
            met += [end for child in crossing for end in self.relations.get(child.get("netRelationRef", ""), ())]
            if len(met) < 2 and not touching.intersection(met):
                survey.assume("junction", _name(crossing), "The file does not say which lines cross here: left out.")
            else:
                survey.touches += combinations(met, 2)
                met[0].label = Junction(_name(crossing), crossing.get("id", ""))
