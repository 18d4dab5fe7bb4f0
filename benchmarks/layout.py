"""From a diagram to routes: agreement with published figures, and time and memory on generated stations."""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import networkx as nx

import capkit
from benchmarks.harness import PUBLIC, ROOT, Table, in_fresh_process
from capkit.layout import Stock, braking_distances, run_train, stub_terminal, through_station
from capkit.layout.routing.network import Move, Network
from capkit.layout.routing.search import Search
from capkit.station.diagram.case import JUNCTIONS

_AGENCY_M = {40: (62.94, 90.72, 135.16), 100: (393.37, 462.81, 573.92)}
_ALTERNATIVES = 3


def run(quick: bool) -> Iterator[Table]:
    yield _bdd()
    yield _running_times()
    yield _braking()
    sizes = [(through_station, 6, 2)]
    if not quick:
        sizes += [(through_station, 30, 2), (stub_terminal, 30, 4), (through_station, 60, 3)]
    cases = [make(tracks, ladders=ladders) for make, tracks, ladders in sizes]
    yield Table(
        "Routes and blocking times of generated stations",
        [_derivation(case) for case in cases],
        "Each is derived in a new process. The peer is networkx's shortest_simple_paths (Yen's method), asked for as "
        f"many ways, {_ALTERNATIVES} and one to detect the cap, between the same borders and tracks; it times nothing.",
    )
    limit = 1 if quick else 20
    yield Table(f"Generated stations, compressed for {limit} s", [_compression(case, limit) for case in cases[:3]])


def _bdd() -> Table:
    rows = []
    for name in ("bdd", "bdd-turnback"):
        result = capkit.routes(name)
        further = "; ".join(f"{row['from']} to {row['to']} by {row['cells']}" for _, row in result.further.iterrows())
        listed = len(result.given.routes)
        rows.append(
            {"case": name, "routes": listed, "derived, same cells": listed - len(result.missing), "further": further}
        )
    return Table("BDD's diagram against its interlocking table", rows, "The diagram was drawn to give this table.")


def _running_times() -> Table:
    title, folder = "Running times against TrainRuns.jl", PUBLIC / "trainruns"
    if not folder.is_dir():
        return Table(title, [], "Skipped: the public data is absent.")
    sys.path.append(str(ROOT / "tests"))
    import trainruns

    rows = []
    for train, published in trainruns.PUBLISHED_S.items():
        stock = trainruns.stock(folder, train)
        for path, theirs in zip(trainruns.PATHS, published, strict=True):
            ours = run_train(stock, trainruns.sections(folder, path)).duration_s
            seconds = {"capkit (s)": f"{ours:.1f}", "TrainRuns.jl (s)": f"{theirs:.1f}"}
            rows.append({"train": train, "path": path, **seconds, "difference": f"{ours / theirs - 1:+.2%}"})
    return Table(
        title, rows, "TrainRuns.jl moves a point mass in 20 m steps; capkit averages the gradient under the train."
    )


def _braking() -> Table:
    stock = Stock(emergency_ms2=0.980765, brake_delay_s=2.5)
    rows = [
        {"km/h": kmh, "curve": curve, "capkit (m)": f"{ours:.2f}", "ERA tool (m)": f"{theirs:.2f}"}
        for kmh, published in _AGENCY_M.items()
        for curve, ours, theirs in zip(
            ("EBD", "EBI", "permitted"), braking_distances(stock, kmh), published, strict=True
        )
    ]
    return Table("Braking distances against the European railway agency's tool", rows)


def _derivation(case: capkit.Case) -> dict[str, Any]:
    measured = in_fresh_process(_derive, replace(case, cells=(), routes=()))
    network = Network(case.diagram)
    started = time.process_time()
    Search(network).ways(_ALTERNATIVES)
    search_s, started = time.process_time() - started, time.process_time()
    _yen(network, {(route.origin, route.destination) for route in case.routes})
    return {
        "station": case.name,
        "switches": sum(node.kind in JUNCTIONS for node in case.diagram.nodes),
        "routes": measured.value,
        "all, wall (s)": measured.wall_s,
        "peak (MB)": measured.peak_mb,
        "search alone, CPU (s)": search_s,
        "peer search, CPU (s)": time.process_time() - started,
    }


def _derive(case: capkit.Case) -> int:
    return len(capkit.routes(case, alternatives=_ALTERNATIVES).case.routes)


def _yen(network: Network, pairs: set[tuple[str, str]]) -> None:
    graph = nx.DiGraph()
    for link in network.diagram.links:
        for move in (Move(link.name, True), Move(link.name, False)):
            seconds = 3.6 * link.length_m / link.speed_kmh
            graph.add_weighted_edges_from((move, following, seconds) for following in network.onward(move))
            behind, ahead = network.node_after(move.reverse()), network.node_after(move)
            if link.track or behind.kind == "border":
                graph.add_edge(("from", link.track or behind.name), move, weight=0)
            if link.track or ahead.kind == "border":
                graph.add_edge(move, ("to", link.track or ahead.name), weight=0)
    for origin, destination in pairs:
        list(
            islice(nx.shortest_simple_paths(graph, ("from", origin), ("to", destination), "weight"), _ALTERNATIVES + 1)
        )


def _compression(case: capkit.Case, time_limit: float) -> dict[str, Any]:
    result = capkit.compress(case, time_limit=time_limit)
    bracket = {"occupation (s)": result.value, "bound (s)": result.bound, "status": result.status}
    return {"station": case.name, "trains": case.trains, **bracket}
