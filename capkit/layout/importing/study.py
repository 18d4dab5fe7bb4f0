"""A station case from a railML, OpenStreetMap or RailJSON file."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, islice, product
from os import PathLike
from pathlib import Path
from statistics import median_low
from typing import Any

import pandas as pd

from capkit.core.brief import Brief
from capkit.core.errors import InputError
from capkit.core.files.values import join_list
from capkit.core.wording import counted, some
from capkit.layout.answer import DOUBT, CaseAnswer
from capkit.layout.importing.assembly import read_diagram
from capkit.layout.importing.borders import YARD
from capkit.layout.importing.checks import doubt_case, doubt_survey
from capkit.layout.routing.interlocking import derive, require_diagram, unreached_tracks
from capkit.layout.routing.network import Network
from capkit.layout.routing.search import Search
from capkit.layout.routing.signalling import read_signalling, with_signalling, with_usual_supplement
from capkit.station.case import Case, Stop, TrainType
from capkit.station.diagram.case import JUNCTIONS, Diagram, Stock
from capkit.station.diagram.validation import check_diagram
from capkit.station.paths import each_path

_ASSUMED_OPERATING_HOURS = 18
_THROUGH_DWELL_S = (60, 600)
_TURNBACK_DWELL_S = (300, 1800)
_AT_PLATFORM = Stop(*_THROUGH_DWELL_S, allow=("platform",))
_REVERSING_STOPS = (_AT_PLATFORM, Stop(*_TURNBACK_DWELL_S, turnback=True), _AT_PLATFORM)
_MOST_NAMED = 20


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ImportedLayout(CaseAnswer):
    """`case` has the diagram, the interlocking tables derived from it, some train types to start from, and no traffic.

    `assumptions` lists whatever the file did not say, and `doubts` what looks wrong in the result. Where no routes can
    be derived, `case` has the diagram alone and `obstacle` says why.
    """

    format: str
    assumptions: pd.DataFrame
    listed_sections: int = 0
    obstacle: str = ""
    doubts: tuple[str, ...] = ()

    @property
    def diagram(self) -> Diagram:
        return require_diagram(self.case)

    @cached_property
    def connections(self) -> pd.DataFrame:
        """The tracks where a train can stop between each two borders: what a train type's from and to may be.

        Where trains must reverse on another track to leave, these are the three that they stop on in turn.
        """
        rows = [(*pair, join_list(own)) for pair, own in (_connections(self.case) | _reversals(self.case)).items()]
        return pd.DataFrame(rows, columns=["from", "to", "tracks"])

    def brief(self) -> Brief:
        facts, diagram = self.summary(), self.diagram
        advice = (
            "Next, edit train_types (connections shows what is possible) and fill in traffic. `capkit routes` then "
            "times the routes for your own trains."
        )
        if self.obstacle:
            advice = f"No routes could be derived. Mend nodes and links, then run `capkit routes`. {self.obstacle}"
        elif self.connections.empty:
            advice = "No train can both enter and leave by a border."
            advice += " The option to derive routes looks beyond those listed." if diagram.signal_routes else ""
        return Brief(
            f"{self.case.name}, from {self.format}: {counted(facts['tracks'], 'track')} ({facts['platform_tracks']} "
            f"with a platform), {counted(facts['signals'], 'signal')} and {counted(facts['routes'], 'route')}.",
            reason=[
                f"Tracks: {some(sorted(diagram.tracks), _MOST_NAMED) or 'none'}.",
                f"Borders: {some(sorted(diagram.borders), _MOST_NAMED) or 'none'}.",
            ],
            advice=[advice],
            caveats=[f"Check: {doubt}" for doubt in self.doubts],
            assumed=[
                "trains keep to the file's own signal routes" if diagram.signal_routes else "",
                f"{counted(self.assumptions['assumption'].nunique(), 'thing')} that the file does not say",
            ],
            detail=[
                f"{text} ({some(filter(None, rows['element']), 4)})".removesuffix(" ()")
                for text, rows in self.assumptions.groupby("assumption", sort=False)
            ],
        )

    def summary(self) -> dict[str, Any]:
        diagram = self.diagram
        return super().summary() | {
            "case": self.case.name,
            "source": self.format,
            "tracks": len(diagram.tracks),
            "platform_tracks": len(_platforms(diagram)),
            "borders": list(diagram.borders),
            "junctions": sum(node.kind in JUNCTIONS for node in diagram.nodes),
            "signals": sum(node.kind == "signal" for node in diagram.nodes),
            "cells": len(self.case.cells),
            "routes": len(self.case.routes),
            "listed_routes": len(diagram.signal_routes),
            "listed_sections": self.listed_sections,
            "assumptions": len(self.assumptions),
            "doubts": list(self.doubts),
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        # The doubts are saved too, for the editor to show.
        rows = [*((DOUBT, "", doubt) for doubt in self.doubts), *self.assumptions.to_numpy()]
        return {"assumptions": pd.DataFrame(rows, columns=self.assumptions.columns), "connections": self.connections}


def read_layout(
    file: str | PathLike[str], *, station: str | None = None, derive_routes: bool = False, **signalling: Any
) -> ImportedLayout:
    """Import railML, OpenStreetMap data or RailJSON. Pass the result to `build_case` to add traffic.

    Args:
        file: The path of the layout, which may be packed.
        station: The name, code or id of the one station to cut out of the file, with its throats.
        derive_routes: Ignore the routes that the file lists, and allow every way over the switches.
        **signalling: Keys of the [signalling] table, as in `capkit.routes`.
    """
    if not isinstance(file, str | PathLike):
        raise InputError(f"A layout is the path of a file, not {type(file).__name__}.")
    read_signalling(signalling)
    path = Path(file).expanduser()
    survey, diagram = read_diagram(path, not derive_routes, None if station is None else str(station))
    check_diagram(diagram, source=path.name)
    assumptions: list[tuple] = list(survey.assumptions)
    case, obstacle = Case(survey.name, _ASSUMED_OPERATING_HOURS, diagram=diagram), ""
    case = with_signalling(with_usual_supplement(case), **signalling)
    doubts = [*survey.doubts, *doubt_survey(survey)]
    try:
        unreached = unreached_tracks(diagram, Search(Network(diagram)).pairs)
        if len(unreached) < len(diagram.tracks):
            assumptions += [
                ("track", name, "No route from a border reaches it: left as plain line.") for name in unreached
            ]
            case = replace(case, diagram=_without_tracks(diagram, unreached))
        length_m = _example_length_m(require_diagram(case))
        sample = TrainType("sample", "*", "*", (Stop(*_THROUGH_DWELL_S),), length_m)
        interlocking = derive(replace(case, train_types=(sample,)))
    except InputError as error:
        obstacle = error.problems[0] if diagram.borders else "The layout has no border for trains to enter by."
    else:
        case = replace(interlocking.case, train_types=starter_types(interlocking.case, length_m))
        doubts += doubt_case(case, [track for track in unreached if track in _platforms(diagram)], length_m)
        assumptions.append(("timing", "", "Blocking times are for the default train and signalling, unless set."))
        if interlocking.signalling.assumed:
            percent = interlocking.signalling.supplement_percent
            assumptions.append(("timing", "", f"Running times have a supplement of {percent:g}%, as is usual."))
        if interlocking.capped:
            kept = interlocking.signalling.alternatives
            assumptions.append(("route", "", f"Between two ends, only the {kept} quickest routes are kept."))
    assumptions.append(("timing", "", f"The station is open {_ASSUMED_OPERATING_HOURS} hours a day."))
    if case.train_types:
        assumptions.append(("timing", "", f"The train types, their dwells and their {length_m:g} m are only examples."))
    table = pd.DataFrame(assumptions, columns=["topic", "element", "assumption"]).drop_duplicates()
    table = table.sort_values("topic", kind="stable", ignore_index=True)
    return ImportedLayout(
        case=case,
        format=survey.format,
        assumptions=table,
        listed_sections=len(survey.sections),
        obstacle=obstacle,
        doubts=tuple(doubts),
    )


def _platforms(diagram: Diagram) -> set[str]:
    return {link.track for link in diagram.links if "platform" in link.tags}


def _without_tracks(diagram: Diagram, tracks: list[str]) -> Diagram:
    links = (replace(k, track="", cell=k.track, tags=()) if k.track in tracks else k for k in diagram.links)
    return replace(diagram, links=tuple(links))


def _example_length_m(diagram: Diagram) -> float:
    """That of the default train, or less if it would not fit most platforms."""
    lengths: dict[str, float] = defaultdict(float)
    for link in diagram.links:
        lengths[link.track] += link.length_m
    tracks = _platforms(diagram) or diagram.tracks
    usual_m = median_low([lengths[track] for track in tracks] or [Stock.length_m])
    return max(1.0, min(Stock.length_m, usual_m // 10 * 10))


def _connections(case: Case) -> dict[tuple[str, str], list[str]]:
    origins: dict[str, set[str]] = defaultdict(set)
    destinations: dict[str, set[str]] = defaultdict(set)
    for route in case.routes:
        origins[route.destination].add(route.origin)
        destinations[route.origin].add(route.destination)
    borders, tracks = set(case.border_names), defaultdict(list)
    for track in sorted(case.tracks):
        for pair in product(origins[track] & borders, destinations[track] & borders):
            tracks[pair].append(track)
    return dict(sorted(tracks.items()))


def _reversals(case: Case) -> dict[tuple[str, str], tuple[str, ...]]:
    """For each border whose trains cannot leave the platform that they come to: a way out by two further tracks."""
    platforms = {cell.name for cell in case.cells if "platform" in cell.tags}
    served = {origin for (origin, _), tracks in _connections(case).items() if platforms.intersection(tracks)}
    found = {}
    for origin, destination in product(case.border_names, repeat=2):
        if origin not in served:
            for path in islice(each_path(case, TrainType("", origin, destination, _REVERSING_STOPS)), 1):
                found[origin, destination] = path.tracks
    return found


def starter_types(case: Case, length_m: float | None = None) -> tuple[TrainType, ...]:
    """One type from each border: through the station if it can be, and otherwise back the way it came."""
    diagram = require_diagram(case)
    side = {border: diagram.legs[border][0].side for border in diagram.borders}
    fitting = {track for track in case.tracks if (case.cell_by_name[track].length_m or 0) >= (length_m or 0)}
    at_platform = {track for track in fitting if "platform" in case.cell_by_name[track].tags}
    every = {pair: own for pair, tracks in _connections(case).items() if (own := fitting.intersection(tracks))}
    every = {pair: own for pair, own in every.items() if not any(f"-{YARD}-" in end for end in pair)} or every
    types = {}
    for origin, group in groupby(every.items(), key=lambda item: item[0][0]):
        ways = {destination: tracks for (_, destination), tracks in group}
        ways = {end: tracks & at_platform for end, tracks in ways.items() if tracks & at_platform} or ways
        destination = max(ways, key=lambda end: (side[end] != side[origin], len(ways[end]), end == origin))
        turns = side[destination] == side[origin]
        platforms = ways[destination] <= at_platform
        least_s, most_s = _TURNBACK_DWELL_S if turns else _THROUGH_DWELL_S
        stop = Stop(least_s, most_s, allow=("platform",) if platforms else (), turnback=turns)
        types[origin] = TrainType(f"from {origin}", origin, destination, (stop,), length_m)
    for (origin, destination), in_turn in _reversals(case).items():
        room_m = length_m and min(length_m, *((case.cell_by_name[track].length_m or 0) // 1 for track in in_turn))
        types[origin] = TrainType(f"from {origin}", origin, destination, _REVERSING_STOPS, room_m)
    return tuple(types.values())
