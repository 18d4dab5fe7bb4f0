"""A made-up node of many stations: the time and memory of `routes`, `compress` and `repair`."""

import random
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

import capkit
from benchmarks.harness import Table, in_fresh_process
from capkit.layout import DiagramBuilder
from capkit.station.case import PASS_IN, Case, Stop, Traffic, TrainType

_MAIN_KMH, _TURNOUT_KMH = 140, 60
_SLACK_S = 120
_HOURS = 4


def run(quick: bool) -> Iterator[Table]:
    drawn, limit_s = line_of_stations(4 if quick else 12), 2 if quick else 20
    derived = in_fresh_process(_derive, drawn)
    case = derived.value
    booked = draft_timetable(case, 1 if quick else _HOURS)
    rows = [{"study": "routes", "size": f"{len(case.routes):,} routes", "measured": derived}]
    for study, given in ((_compress, (case,)), (_repair, (case, booked))):
        measured = in_fresh_process(study, *given, limit_s)
        rows.append({"study": study.__name__.lstrip("_"), **measured.value, "measured": measured})
    for row in rows:
        measured = row.pop("measured")
        row |= {"wall (s)": measured.wall_s, "CPU (s)": measured.cpu_s, "peak (MB)": measured.peak_mb}
    yield Table(drawn.name, rows, f"Each study has a new process, and each search a limit of {limit_s} s.")


def _derive(case: Case) -> Case:
    return capkit.routes(case).case


def _compress(case: Case, limit_s: float) -> dict[str, Any]:
    result = capkit.compress(case, time_limit=limit_s)
    return {"size": f"{case.trains} trains", "value": result.value, "bound": result.bound}


def _repair(case: Case, booked: pd.DataFrame, limit_s: float) -> dict[str, Any]:
    result = capkit.repair(case, booked, time_limit=limit_s)
    facts = {key: result.summary()[key] for key in ("value", "bound", "dropped")}
    return {"size": f"{booked['train'].nunique()} trains", **facts}


def draft_timetable(case: Case, hours: int) -> pd.DataFrame:
    """One train of each type an hour, up to two minutes off its minute, with about half a minute to spare on each run.

    Trains keep to the main track of their direction, so a faster one catches a slower one now and then.
    """
    rng, rows = random.Random(0), []
    minutes = {"fast": 0, "eastbound": 5, "westbound": 10, "turning": 9, "freight": 38}
    for hour in range(hours):
        for kind in case.train_types:
            now_s, track = 6 * 3600 + 3600 * hour + 60 * minutes[kind.name] + 30 * rng.randint(-4, 4), ""
            line = "d" if kind.origin == "Ed" else "u"
            for stop in kind.stops:
                before, track = track, stop.allow[0] + line
                if before:
                    own = (r for r in case.routes if (r.origin, r.destination, r.stock) == (before, track, kind.stock))
                    runs_s = [route.run_s for route in own if (PASS_IN in route.tags) == stop.optional]
                    now_s += (min(runs_s) + 59) // 30 * 30
                dwell_s = 0 if stop.optional else stop.min_dwell_s
                rows.append((f"{kind.name} {hour + 1}", kind.name, track, now_s, now_s + dwell_s))
                now_s += dwell_s
                line = "d" if stop.turnback else line
    return pd.DataFrame(rows, columns=["train", "type", "track", "arrival_s", "departure_s"])


def line_of_stations(stations: int) -> Case:
    """A double line that is signalled both ways. Every 5 km comes a station of four tracks, with two crossovers.

    With 12 stations, the train that turns back has 15 stops. A freight train may wait at every third station.
    """
    builder = DiagramBuilder().stock("emu").stock("freight", length_m=350, mass_t=1200, speed_kmh=100)
    for line, other in ("ud", "du"):
        _lay_line(builder, line, stations)
        for station in range(stations):
            joint = f"S{station}{line} crossover"
            builder.joint(joint).link(f"S{station}{line} leave", joint, 40, speed_kmh=_TURNOUT_KMH)
            builder.link(joint, f"S{station}{other} join", 40, speed_kmh=_TURNOUT_KMH)

    def calling(name: str, origin: str, destination: str, calls: list[int], **options: Any) -> TrainType:
        stops = [
            Stop(30, 300, (f"S{call}",), slack_s=_SLACK_S if n else None, **options) for n, call in enumerate(calls)
        ]
        if calls[0] == calls[-1] and len(calls) > 1:
            stops[len(calls) // 2] = replace(stops[len(calls) // 2], min_dwell_s=240, max_dwell_s=900, turnback=True)
        return TrainType(name, origin, destination, tuple(stops))

    every = list(range(stations))
    out = every[: 2 * stations // 3]
    types = (
        calling("eastbound", "Wu", "Eu", every),
        calling("westbound", "Ed", "Wd", every[::-1]),
        calling("turning", "Wu", "Wd", out + out[-2::-1]),
        calling("fast", "Wu", "Eu", [0, stations // 2, stations - 1]),
        replace(calling("freight", "Wu", "Eu", every[::3], optional=True), stock="freight"),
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
