"""Cells, as a sentence names them."""

from collections.abc import Mapping, Sequence

from capkit.station.case import Case
from capkit.station.node.stations import stations_of


def place_of(case: Case, name: str | None, stations: Mapping[str, str] | None = None) -> str:
    """A cell with its area or its station, a border, or a set of moves that margins keep apart.

    `stations` saves the time of finding the case's again.
    """
    cell = case.cell_by_name.get(name or "")
    if cell is None:
        return f"the headway at {name}" if name in case.border_names else f"the margins between {name}"
    station = (stations_of(case) if stations is None else stations).get(cell.name, "")
    if cell.kind == "track":
        return f"track {name}" if not station or cell.name.startswith(station) else f"track {name} in {station}"
    if station:
        return f"{name} near {station}"
    return f"{name} ({cell.area})" if cell.area else cell.name


def stretch_of(case: Case, cells: Sequence[str], stations: Mapping[str, str]) -> str:
    """Where these cells lie, in their order: "between Birch and Cedar", or "on track 2"."""
    passed = list(dict.fromkeys(stations[cell] for cell in cells if cell in stations))
    if len(passed) > 1:
        return f"between {passed[0]} and {passed[-1]}"
    tracks = [cell for cell in cells if cell in case.tracks]
    return f"on {place_of(case, (tracks or cells)[0], stations)}"
