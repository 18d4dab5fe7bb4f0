"""Which legs of a mapped junction lead to which. The map does not say, so that is read from their angles."""

import re
from itertools import combinations, product

from capkit.layout.importing.formats.osm.files import Tags
from capkit.layout.importing.survey import Edge, End, Junction, Survey

BEYOND_THE_EDGE_M = 50.0
_LEGS = {"double_slip": 4, "single_slip": 4, "three_way": 4, "four_way": 5, "crossing": 0}


def speed_kmh(text: str) -> float | None:
    """Of several values, the lowest."""
    found = re.findall(r"(?<![\w.:])([0-9]{1,3}(?:\.[0-9]+)?)", text.partition("@")[0])
    return min(filter(None, (float(value) * (1.609 if "mph" in text else 1) for value in found)), default=None)


class Legs:
    """`headings` point away from the junction. A leg that the extract cuts off has none, and fills a gap."""

    def __init__(self, survey: Survey, ends: list[End], headings: dict[End, complex], outward: complex) -> None:
        self.survey, self.ends, self.headings = survey, ends, headings
        pairs = combinations(headings.values(), 2)
        one, other = min(pairs, key=lambda pair: abs(pair[0] + pair[1]), default=(next(iter(headings.values()), 1), 0))
        # The two most nearly opposite legs give the axis.
        axis = one - other if (one * other.conjugate()).real < 0 else one
        sides: tuple[list[End], list[End]] = [], []
        for end, heading in headings.items():
            turned = heading * axis.conjugate()
            sides[turned.real > 0].append(end)
            end.leftness = turned.imag if turned.real > 0 else -turned.imag
        outer = int((outward * axis.conjugate()).real > 0)
        for end in ends:
            if end not in headings:
                sides[outer if len(sides[0]) == len(sides[1]) else len(sides[1]) < len(sides[0])].append(end)
        self.few, self.many = sorted((sorted(s, key=lambda end: end.leftness) for s in sides), key=len)

    def join(self, label: Junction, tags: Tags, ways: dict[End, str], is_shut: bool) -> list[End]:
        """The result has the far ends of the lines that had to be added. `is_shut` if no line can go on from here."""
        survey, count, added = self.survey, len(self.ends), []
        is_crossing = tags.get("railway") == "railway_crossing"
        mapped = tags.get("railway:switch", "default") if tags.get("railway") == "switch" else "crossing"
        wanted = 2 if len(self.many) == 2 and (is_crossing or (not self.few and "slip" in mapped)) else 1
        while len(self.few) < wanted:
            stub = Edge(label.id, 1.0 if is_shut else BEYOND_THE_EDGE_M)
            survey.edges.append(stub)
            stub.ends[1].label = Junction(kind="buffer" if is_shut else "border", assumed=True)
            straight = min(self.many, key=lambda end: self._bend(self.few[0], end)) if self.few else None
            self.few.insert(int(straight == self.many[0]), stub.ends[0])
            added.append(stub.ends[1])
        if added:
            outcome = "its line is not in use, so no train passes" if is_shut else "taken to lead to a border"
            label.note("junction", f"The map lacks a leg of this junction: {outcome}.")
        if len(self.few) == len(self.many) == 2 and mapped in ("crossing", "single_slip"):
            self._cross(label, mapped == "single_slip", is_crossing, ways)
        else:
            survey.joins += product(self.few, self.many)
            if count != _LEGS.get(mapped, 3) and not added:
                label.assume("junction", "Its legs do not fit its tags: each leads to all those opposite.")
        if mapped != "crossing" or len(self.few) == 1:
            self._limit_speeds(tags, mapped)
        return added

    def _bend(self, one: End, other: End) -> float:
        known = one in self.headings and other in self.headings
        return abs(self.headings[one] + self.headings[other]) if known else 0.0

    def _cross(self, label: Junction, has_turn: bool, is_tagged: bool, ways: dict[End, str]) -> None:
        # The lines cross, so the left leg on one side leads to the left leg, seen from the junction, on the other.
        self.survey.joins += zip(self.few, self.many, strict=True)
        self.survey.touches.append((self.few[0], self.few[1]))
        if has_turn:
            turns = list(zip(self.few, reversed(self.many), strict=True))
            drawn = [(a, b) for a, b in turns if a in ways and ways[a] == ways.get(b)]
            self.survey.joins.append(drawn[0] if len(drawn) == 1 else min(turns, key=lambda turn: self._bend(*turn)))
            label.turn_is_guessed = True
        elif not is_tagged:
            label.assume("junction", "The map does not show which turns there are: taken as a diamond.")

    def _diverging(self, tags: Tags, mapped: str) -> list[End]:
        if len(self.few) == len(self.many) == 2:
            # Every turn over a slip uses one leg of its lesser line.
            lines = list(zip(self.few, self.many, strict=True))
            return list(min(lines, key=lambda line: sum(end.edge.level for end in line)))
        if len(self.few) != 1 or len(self.many) < 2 or mapped == "wye":
            return self.many if mapped == "wye" else []
        side = {"left": -1, "right": 0}.get(tags.get("railway:turnout_side", ""))
        if side is not None and len(self.many) == 2 and self.headings.keys() >= set(self.many):
            return [self.many[side]]
        straight = min(self.many, key=lambda end: self._bend(self.few[0], end) + (0.1 if end.edge.service else 0))
        return [end for end in self.many if end != straight]

    def _limit_speeds(self, tags: Tags, mapped: str) -> None:
        diverging = self._diverging(tags, mapped)
        for end in self.many + self.few if len(self.few) > 1 else self.many:
            speed = speed_kmh(tags.get(f"railway:maxspeed:{'diverging' if end in diverging else 'straight'}", ""))
            end.diverges = end in diverging
            if speed or (end in diverging and not end.edge.spanned("speed")):
                end.mark("turnout", value=speed)
