"""Running times and headways against LUKS, a commercial tool, on two models of Christopher Wink's.

The diagrams lie in the public folder. The inputs that they lack are read from the source's running profiles and lists
of signals, and none is fitted to a result.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise, product
from typing import Any, NamedTuple

import capkit
from benchmarks.harness import PUBLIC, Table, in_fresh_process
from capkit.layout.route_pairs import route_holds
from capkit.station.case import Case
from capkit.station.diagram.case import Diagram, Link, Node
from capkit.station.paths import each_path

FOLDER = PUBLIC / "luks"
TOLERANCE = 0.02
CREDIT = (
    "The models are adapted from Christopher Wink's dissertation data (doi:10.5281/zenodo.15173909), under CC BY 4.0. "
    "Their results are from LUKS 3.9.1."
)

_SUPPLEMENT_PERCENT = {"LINT54": 3, "FV": 5, "NVfast": 3, "NVslow": 3, "GVfast": 4, "GVslow": 5}
_STOP_BEFORE_M = 5
_PZB = {"stop_before_m": _STOP_BEFORE_M, "distant_m": 1000, "turnout_speed": "signal", "approach_kmh": 85}
# PZB allows 85 km/h from 23 s after a distant signal at caution. In the profiles, that is this far before the exit.
_CROSSING_APPROACH_M, _MIXED_APPROACH_M = 374, 832
# The regional trains begin their runs at KA, where PZB's start programme holds them back. No other start has it.
_FIRST_START = {"start_kmh": 45, "start_m": 550}
_RANK = {"FV": 4, "NVfast": 4, "NVslow": 10, "GVfast": 18, "GVslow": 18}  # a train may overtake one of a later rank

CROSSING, PZB, ETCS = "Crossing stations", "Mixed line, PZB", "Mixed line, ETCS level 2"
SHORT_BLOCKS = "Mixed line with blocks of 1,000 m, PZB"
_HEADWAYS = [
    *(f"Headway, {name} then {name}" for name in _RANK),
    *(f"Headway, {name} then GVfast" for name in ("GVslow", "FV", "NVfast")),
]
LUKS = {
    CROSSING: {
        "Run, entry to first stop": 309,
        "Run, stop to stop": 623,
        "Headway, following": 588,
        "Headway, opposing": 592,
        "Trains in 16 h": 97,
    },
    PZB: {
        "Run, FV, KA to KB": 2450,
        "Run, NVfast, B42 to KC": 339,
        "Run, GVfast, whole line": 3934,
        **dict(zip(_HEADWAYS, (296, 237, 235, 209, 232, 656, 143, 152), strict=True)),
        "Trains in 24 h": 316,
    },
    SHORT_BLOCKS: dict(zip(_HEADWAYS, (297, 241, 238, 149, 164, 622, 122, 108), strict=True)),
    ETCS: dict(zip(_HEADWAYS, (299, 236, 227, 206, 228, 668, 151, 139), strict=True)),
}


class Journey(NamedTuple):
    """A train's one path at its least dwells, on a clock that starts when it enters."""

    runs_s: dict[tuple[str, str], int]  # by the ends of each route
    holds: dict[str, tuple[int, int]]  # by cell, in travel order


def run(quick: bool) -> Iterator[Table]:
    if not FOLDER.is_dir():
        yield Table("Against LUKS", [], "Skipped: the public data is absent.")
        return
    for model in LUKS:
        yield Table(f"{model}, against LUKS", comparison(model), CREDIT)
    measured = in_fresh_process(_count_routes, capkit.load(FOLDER / "mixed-3000m"))
    row = {"routes": measured.value, "wall (s)": measured.wall_s, "CPU (s)": measured.cpu_s}
    yield Table("Deriving the mixed line", [row | {"peak (MB)": measured.peak_mb}])


def comparison(model: str) -> list[dict[str, Any]]:
    """Each of LUKS's figures, beside capkit's with the default settings and with the source's inputs."""
    drawn = capkit.load(FOLDER / ("crossing" if model == CROSSING else "mixed-3000m"))
    if model == SHORT_BLOCKS:
        drawn = replace(drawn, diagram=_with_short_blocks(drawn.diagram))
    figures = _crossing if model == CROSSING else _mixed
    bare, ours = figures(capkit.routes(drawn).case), figures(_with_inputs(drawn, model))
    return [
        {
            "figure": figure,
            "LUKS": value,
            "capkit, by default": bare[figure],
            "with the source's inputs": ours[figure],
            "difference": f"{ours[figure] / value - 1:+.1%}",
            "cause": _cause(model, figure) if abs(ours[figure] / value - 1) > TOLERANCE else "",
        }
        for figure, value in LUKS[model].items()
    ]


def _cause(model: str, figure: str) -> str:
    """What capkit cannot take, of all that the source has and that bears on this figure."""
    if model == ETCS:
        return "LUKS locks by the indication curve of the train's brake percentage"
    if model != CROSSING and figure.startswith("Trains"):
        return "The time that an overtaken train loses is not counted here"
    if figure in ("Run, NVfast, B42 to KC", "Headway, NVfast then NVfast", "Headway, NVslow then NVslow"):
        return "PZB also slows a train before a signal that leads into a loop"
    if (model, figure) == (SHORT_BLOCKS, "Headway, FV then GVfast"):
        return "The freight train passes KA at speed here. In LUKS it seems to start from the loop"
    return "Unknown"


def _with_inputs(drawn: Case, model: str) -> Case:
    """The model's routes, derived with the source's inputs."""
    stock = tuple(replace(s, supplement_percent=_SUPPLEMENT_PERCENT[s.name]) for s in drawn.diagram.stock)
    drawn = replace(drawn, diagram=replace(drawn.diagram, stock=stock))
    if model == ETCS:
        return capkit.routes(drawn, stop_before_m=_STOP_BEFORE_M).case
    if model == CROSSING:
        return capkit.routes(drawn, **_PZB, approach_m=_CROSSING_APPROACH_M).case
    drawn = replace(drawn, diagram=_with_last_switches(_with_distants(drawn.diagram, model)))
    case = capkit.routes(drawn, **_PZB, approach_m=_MIXED_APPROACH_M).case
    slow = capkit.routes(case, **_FIRST_START).case.route_by_name
    routes = (slow[r.name] if r.origin.startswith("KA_") and r.stock.startswith("NV") else r for r in case.routes)
    return replace(case, routes=tuple(routes))


def _back_to(diagram: Diagram, node: str, is_there: Callable[[Node], bool]) -> list[Link]:
    """The links from a node back to the nearest that is sought, by the main line."""
    link = max((link for link in diagram.links if link.end == node), key=lambda link: link.speed_kmh)
    return [link] if is_there(diagram.node_by_name[link.start]) else [link, *_back_to(diagram, link.start, is_there)]


def _with_distants(diagram: Diagram, model: str) -> Diagram:
    """An exit signal's distant stands at the signal before it. With short blocks every distant does, but the first."""
    nodes = []
    for node in diagram.nodes:
        if node.kind == "signal" and ("_N" in node.name or (model == SHORT_BLOCKS and node.name != "KA_A")):
            block = _back_to(diagram, node.name, lambda before: before.kind == "signal")
            node = replace(node, distant_m=sum(link.length_m for link in block))
        nodes.append(node)
    return replace(diagram, nodes=tuple(nodes))


def _with_short_blocks(diagram: Diagram) -> Diagram:
    """Eight equal blocks from each exit signal to the next home signal, as on the source's first three stretches."""
    nodes, links = [node for node in diagram.nodes if node.name[0] not in "Sz"], list(diagram.links)
    for home in (node.name for node in diagram.nodes if node.name.endswith("_A") and node.name != "KA_A"):
        stretch = _back_to(diagram, home, lambda node: "_N" in node.name)
        line = _back_to(diagram, home, lambda node: node.name.endswith("_b3"))
        block_m = sum(link.length_m for link in stretch) / 8
        places = {line[-1].start: sum(link.length_m for link in stretch[len(line) :])}
        for number in range(1, 8):
            signal, joint = f"{home} signal {number}", f"{home} joint {number}"
            nodes += [Node(signal, "signal", direction="right", overlap_m=50), Node(joint, "joint")]
            places |= {signal: number * block_m, joint: number * block_m + 50}
        places[home] = 8 * block_m
        links = [link for link in links if link not in line]
        for start, end in pairwise(places):
            links.append(replace(line[0], name=end, start=start, end=end, length_m=places[end] - places[start]))
    return replace(diagram, nodes=tuple(nodes), links=tuple(links))


def _with_last_switches(diagram: Diagram) -> Diagram:
    """A loop's speed holds to a crossover 50 m before each station's last joint, which the public diagram lacks."""
    nodes, links = list(diagram.nodes), []
    for link in diagram.links:
        if link.end.endswith("_b3"):
            switch, stub = f"{link.end} switch", f"{link.end} stub"
            nodes += [Node(switch, "switch"), Node(stub, "buffer")]
            links.append(replace(link, end=switch, length_m=link.length_m - 50))
            links += [replace(link, name=end, start=switch, end=end, length_m=50) for end in (link.end, stub)]
        else:
            links.append(link)
    return replace(diagram, nodes=tuple(nodes), links=tuple(links))


def _count_routes(case: Case) -> int:
    return len(capkit.routes(case).case.routes)


def _journey(case: Case, name: str) -> Journey:
    train_type = case.type_by_name[name]
    path = next(each_path(case, train_type))
    journey, now_s = Journey({}, {}), 0
    for route, dwell_s in zip(path.routes, [*(stop.min_dwell_s for stop in train_type.stops), 0], strict=True):
        journey.runs_s[route.origin, route.destination] = route.run_s
        for cell, start_s, end_s in route_holds(case, route):
            first_s, last_s = journey.holds.get(cell, (now_s + start_s, now_s + end_s))
            journey.holds[cell] = (min(first_s, now_s + start_s), max(last_s, now_s + end_s))
        now_s += route.run_s + dwell_s
    return journey


def _headway_s(first: Journey, second: Journey, cells: list[str]) -> int:
    """As LUKS counts it: between the two trains' holds of the first of these cells, with no conflict on any."""
    lead_s = max(first.holds[cell][1] - second.holds[cell][0] for cell in cells)
    return lead_s + second.holds[cells[0]][0] - first.holds[cells[0]][0]


def _crossing(case: Case) -> dict[str, int]:
    """LUKS takes the single line between the two stations, from switch to switch."""
    up, down = _journey(case, "up"), _journey(case, "down")
    cells = list(up.holds)
    line = [cell for cell in cells[cells.index("01W2T") : cells.index("02W1T") + 1] if cell in down.holds]
    following = _headway_s(up, up, line)
    # The two directions are alike, so each takes half of the time in which they alternate.
    opposing = (_headway_s(up, down, line) + _headway_s(down, up, line)) / 2
    return {
        "Run, entry to first stop": up.runs_s["S1", "DB1_1"],
        "Run, stop to stop": up.runs_s["DB1_1", "DB2_2"],
        "Headway, following": following,
        "Headway, opposing": round(opposing),
        "Trains in 16 h": int(16 * 3600 / ((following + opposing) / 2)),
    }


def _mixed(case: Case) -> dict[str, int]:
    """LUKS's capacity is the day over the mean headway of two trains that are drawn at random from the mix."""
    journeys = {name: _journey(case, name) for name in _RANK}
    headways = {
        (first, second): max(
            _headway_s(journeys[first], journeys[second], cells) for cells in _sections(case, journeys, first, second)
        )
        for first, second in product(journeys, repeat=2)
    }
    share = {traffic.type: traffic.count / case.trains for traffic in case.traffic}
    mean_s = sum(share[first] * share[second] * headway_s for (first, second), headway_s in headways.items())
    return {
        "Run, FV, KA to KB": journeys["FV"].runs_s["KA_2", "KB_2"],
        "Run, NVfast, B42 to KC": journeys["NVfast"].runs_s["B42_1", "KC_1"],
        "Run, GVfast, whole line": sum(journeys["GVfast"].runs_s.values()),
        **{f"Headway, {first} then {second}": headway_s for (first, second), headway_s in headways.items()},
        "Trains in 24 h": int(24 * 3600 / mean_s),
    }


def _sections(case: Case, journeys: dict[str, Journey], first: str, second: str) -> Iterator[list[str]]:
    """The stretches of line on which two trains keep their order.

    A stretch ends where their paths part, or at a loop that holds the first if the second outranks it. The time to stop
    there and start again is not counted.
    """
    length_m = case.diagram.stock[list(_RANK).index(first)].length_m
    loops = [cell.name for cell in case.cells if cell.name.endswith("_1") and cell.length_m >= length_m]
    overtakes = {f"{loop.removesuffix('_1')}_WoutT" for loop in loops if _RANK[second] < _RANK[first]}
    cells = list(journeys[first].holds)
    section: list[str] = []
    for cell in cells[cells.index("KA_WoutT") :]:
        if section and (cell in overtakes or cell not in journeys[second].holds):
            yield section
            section = []
        if cell in journeys[second].holds:
            section.append(cell)
    yield section
