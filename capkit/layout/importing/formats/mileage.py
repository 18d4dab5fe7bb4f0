"""railML 3's measures along a net element, which may lie in several positioning systems, each with its own unit."""

from collections import defaultdict
from itertools import pairwise
from xml.etree.ElementTree import Element

from capkit.core.errors import InputError
from capkit.core.files.columns import Column
from capkit.core.files.forms.units import size_in
from capkit.layout.importing.formats.documents import describe, number

_METRES = Column("measure", unit="m")


class Mileage:
    def __init__(self, root: Element) -> None:
        self._systems = {system.get("id"): system for system in root.iter("linearPositioningSystem")}

    def length_m(self, element: Element) -> float | None:
        for system, measures in _measures(element).items():
            if 0 in measures and 1 in measures:
                return abs(measures[1] - measures[0]) * self._metres_a_unit(system)
        return None

    def share(self, element: Element, coordinates: list[Element]) -> float | None:
        """How far along the net element a place is, by the first of its measures in a system that both have."""
        known = _measures(element)
        for coordinate in coordinates:
            system, measure = coordinate.get("positioningSystemRef"), number(coordinate, "measure")
            points = sorted(known.get(system if system or len(known) != 1 else next(iter(known)), {}).items())
            steps = [(a, b) for a, b in pairwise(points) if a[1] != b[1]]
            if steps and measure is not None:
                gaps = [abs(measure - a[1]) + abs(measure - b[1]) - abs(b[1] - a[1]) for a, b in steps]
                (low, first), (high, last) = steps[gaps.index(min(gaps))]
                return low + (high - low) * (measure - first) / (last - first)
        return None

    def _metres_a_unit(self, identity: str | None) -> float:
        system = self._systems.get(identity)
        if system is None:
            return 1.0
        unit = system.get("units", "").strip() or "m"
        if not (metres := size_in(_METRES, unit)):
            cause = f'the unit "{system.get("units")}" is none of metres, kilometres, miles, chains, yards and feet.'
            raise InputError(f"{describe(system)}: {cause}")
        return metres


def _measures(element: Element) -> dict[str | None, dict[float, float]]:
    """In each system, the measure at each share of the net element."""
    found: dict[str | None, dict[float, float]] = defaultdict(dict)
    for point in element.iter("intrinsicCoordinate"):
        for coordinate in point.iterfind("linearCoordinate"):
            share, measure = number(point, "intrinsicCoord"), number(coordinate, "measure")
            if share is not None and measure is not None:
                found[coordinate.get("positioningSystemRef")].setdefault(share, measure)
    return found
