"""A made-up node of many stations, for timing `routes`."""

from dataclasses import replace
from typing import Any

from capkit.layout import DiagramBuilder
from capkit.station.case import Case, Stop, Traffic, TrainType

_MAIN_KMH, _TURNOUT_KMH = 140, 60


def line_of_stations(stations: int) -> Case:
    """A double line that is signalled both ways. Every 5 km comes a station of four tracks, with two crossovers.

    With 12 stations, the train that turns back has 15 stops.
    """
    builder = DiagramBuilder().stock("emu").stock("freight", length_m=350, mass_t=1200, speed_kmh=100)
    for line, other in ("ud", "du"):
        _lay_line(builder, line, stations)
        for station in range(stations):
            joint = f"S{station}{line} crossover"
            builder.joint(joint).link(f"S{station}{line} leave", joint, 40, speed_kmh=_TURNOUT_KMH)
            builder.link(joint, f"S{station}{other} join", 40, speed_kmh=_TURNOUT_KMH)

    def calling(name: str, origin: str, destination: str, calls: list[int]) -> TrainType:
        return TrainType(name, origin, destination, tuple(Stop(30, 300, (f"S{call}",)) for call in calls))

    every = list(range(stations))
    out = every[: 2 * stations // 3]
    types = (
        calling("eastbound", "Wu", "Eu", every),
        calling("westbound", "Ed", "Wd", every[::-1]),
        calling("turning", "Wu", "Wd", out + out[-2::-1]),
        calling("fast", "Wu", "Eu", [0, stations // 2, stations - 1]),
        TrainType("freight", "Wu", "Eu", (Stop(0, 0, ("S0",)),), stock="freight"),
    )
    traffic = tuple(Traffic(train_type.name, 4) for train_type in types)
    return replace(builder.case(f"A line of {stations} stations"), train_types=types, traffic=traffic)


def _lay_line(builder: DiagramBuilder, line: str, stations: int) -> None:
    last = f"W{line}"
    builder.border(last)

    def go_on(name: str, kind: str, length_m: float, direction: str = "both", **link: Any) -> None:
        nonlocal last
        builder.node(name, kind, direction=direction).link(last, name, length_m, speed_kmh=_MAIN_KMH, **link)
        last = name

    for station in range(stations):
        name, tags = f"S{station}{line}", (f"S{station}",)
        go_on(f"{name} block 1", "signal", 1500)
        go_on(f"{name} block 2", "signal", 1500)
        go_on(f"{name} home", "signal", 1500, "right")
        for part, kind in (("leave", "switch"), ("j1", "joint"), ("join", "switch"), ("j2", "joint"), ("in", "switch")):
            go_on(f"{name} {part}", kind, 50)
        go_on(f"{name} west", "signal", 50, "left")
        go_on(f"{name} east", "signal", 400, "right", track=name, tags=tags)
        go_on(f"{name} out", "switch", 50)
        go_on(f"{name} back", "signal", 100, "left")
        west, east = f"{name} loop west", f"{name} loop east"
        builder.signal(west, direction="left").signal(east, direction="right")
        builder.link(f"{name} in", west, 50, speed_kmh=_TURNOUT_KMH).link(
            east, f"{name} out", 50, speed_kmh=_TURNOUT_KMH
        )
        builder.link(west, east, 400, speed_kmh=_TURNOUT_KMH, track=f"{name} loop", tags=tags)
    go_on(f"E{line}", "border", 1500)
