"""Assumed tracks, joints and signals for lines that are drawn. The rules for the last two are the importer's."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import count, pairwise

import networkx as nx

from capkit.layout.editing.draft import ENDS, Draft, Schemes
from capkit.layout.editing.runs import Run, run_of, runs
from capkit.layout.importing.equipment import complete, standing_room
from capkit.layout.importing.survey import Mark
from capkit.station.diagram.case import JUNCTIONS, Diagram, Node, connects

_SHORTEST_TRACK_M, _USUAL_TRACK_M, _LONGEST_TRACK_M = 100.0, 300.0, 1_500.0
_SAME_PLACE_M = 1e-3
_BESIDE = 0.08  # a node at the very place of another is drawn this share of a link away


@contextmanager
def rearranging(draft: Draft) -> Iterator[None]:
    """Lift what capkit has placed, and place it anew after a change. A stray line gets no track, and so no trains."""
    for link in [link for link in draft.links.values() if link.track in draft.guessed]:
        draft.change_link(link.name, track="", tags=())
    draft.guessed.clear()
    for node in sorted(draft.placed):
        draft.dissolve(node)
    yield
    equip(draft, strays(draft.diagram()))


def strays(diagram: Diagram) -> set[str]:
    """The links that no border leads to, and those of a stub that joins nothing and whose ends are only guessed."""
    parts = list(nx.connected_components(diagram.graph()))
    lost = set()
    for part in parts:
        nodes = [diagram.node_by_name[name] for name in part]
        borders = sum(node.kind == "border" for node in nodes)
        is_meant = any(node.kind in JUNCTIONS or (node.kind in ENDS and not node.assumed) for node in nodes)
        if not borders or (borders == 1 and not is_meant and len(parts) > 1):
            lost |= part
    return {link.name for link in diagram.links if link.start in lost}


def settle(draft: Draft, link_name: str) -> None:
    """The planner has worked on this link, so what is on its run stays as it is."""
    run = run_of(draft.diagram(), link_name)
    draft.placed -= {node.name for node in run.nodes}
    draft.guessed -= {link.track for link in run.links}
    draft.drawn -= set(run.names)
    for name in run.names:
        draft.bare.pop(name, None)


def equip(draft: Draft, trackless: Collection[str] = ()) -> None:
    """Give every run that has a bare link what it lacks. No track is guessed on the `trackless` links."""
    _guess_tracks(draft, draft.drawn.difference(trackless))
    _keep_tracks_clear(draft)
    for run in runs(draft.diagram()):
        if wanted := [draft.bare[name] for name in run.names if name in draft.bare]:
            schemes = tuple(dict.fromkeys(scheme for own in wanted for scheme in own)) if all(wanted) else ()
            edge = run.edge(schemes)
            known = len(edge.marks)
            complete(edge)
            for mark in edge.marks[known:]:
                if (mark.kind == "signal" or mark.divides) and not _is_within_track(draft, run, mark.at):
                    _place(draft, run, mark, schemes if draft.others(run.links[0].schemes, schemes) else ())


def make_track(draft: Draft, run: Run, begin_m: float, end_m: float, name: str, tags: tuple[str, ...]) -> list[str]:
    """Make a stretch of a run a track. The result names the nodes that were added for its ends."""
    added = []
    for at in (begin_m, end_m):
        if _node_at(_again(draft, run), at) is None:
            added.append(draft.new_name("plain"))
            _split(draft, _again(draft, run), at, Node(added[-1], "plain"))
    run = _again(draft, run)
    for link, (low, high) in zip(run.links, pairwise(run.positions_m), strict=True):
        if begin_m - _SAME_PLACE_M <= low and high <= end_m + _SAME_PLACE_M:
            draft.change_link(link.name, track=name, cell="", tags=tags)
    return added


def track_names(draft: Draft) -> Iterator[str]:
    taken = draft.names()
    return (str(number) for number in count(1) if str(number) not in taken)


def _is_within_track(draft: Draft, run: Run, at_m: float) -> bool:
    """Whether this is an end of the run at which its track goes on over a switch."""
    ends = ((0.0, run.nodes[0], run.links[0]), (run.length_m, run.nodes[-1], run.links[-1]))
    return any(
        at == at_m and link.track and sum(leg.link.track == link.track for leg in draft.legs(node.name)) > 1
        for at, node, link in ends
    )


def _keep_tracks_clear(draft: Draft) -> None:
    """A new track that is given from switch to switch ends where a train stands clear of them."""
    for run in runs(draft.diagram()):
        link, edge = run.links[0], run.edge()
        whole = all(own.track == link.track and own.name in draft.bare for own in run.links)
        if link.track and whole and not any(_is_within_track(draft, run, at) for at in (0.0, run.length_m)):
            for name in run.names:
                draft.change_link(name, track="", tags=())
            make_track(draft, run, *standing_room(edge), link.track, link.tags)


def _guess_tracks(draft: Draft, drawn: set[str]) -> None:
    """Long level lines between switches or at a buffer; and one on every way that would otherwise have none."""
    every = runs(draft.diagram())
    free = [r for r in every if drawn.issuperset(r.names) and not any(link.track for link in r.links)]
    chosen = {run: stretch for run in free if (stretch := _station_track(run))}
    tracked = {run for run in every if run in chosen or any(link.track for link in run.links)}
    while free and (way := _way_without_track(every, tracked)):
        run = max(way, key=lambda run: (run in free, run.length_m))
        tracked.add(run)
        if run in free:
            spare_m = max(run.length_m - _USUAL_TRACK_M, run.length_m / 2)
            chosen[run] = (spare_m / 2, run.length_m - spare_m / 2)
    names = track_names(draft)
    for run in sorted(chosen, key=lambda run: (-sum(y for _, y in run.points) / len(run.points), run.points[0])):
        draft.guessed.add(name := next(names))
        draft.placed.update(make_track(draft, run, *chosen[run], name, ("platform",)))


def _station_track(run: Run) -> tuple[float, float] | None:
    kinds = [run.nodes[0].kind, run.nodes[-1].kind]
    low, high = standing_room(run.edge())
    if "border" in kinds:
        length_m = min(_USUAL_TRACK_M, run.length_m / 2)
        stretches = {0: (0.0, length_m), 1: (run.length_m - length_m, run.length_m)}
        return stretches[kinds.index("buffer")] if "buffer" in kinds else None
    level = sum(abs(b[0] - a[0]) * (1 if a[1] == b[1] else -1) for a, b in pairwise(run.points)) >= 0
    fits = _SHORTEST_TRACK_M * (1 if "buffer" in kinds else 1.5) <= high - low <= _LONGEST_TRACK_M
    return (low, high) if level and fits and kinds != ["buffer", "buffer"] else None


def _way_without_track(every: list[Run], tracked: set[Run]) -> list[Run]:
    """Runs that lead from a border to a border, if there are any. A route needs a track, even to pass."""
    # Each run, both ways: the node and leg that it leaves by, and those that it comes in by.
    steps: list[tuple[Run, tuple[Node, str], tuple[Node, str]]] = []
    for run in (run for run in every if run not in tracked):
        first, last = (run.nodes[0], run.links[0].start_leg), (run.nodes[-1], run.links[-1].end_leg)
        steps += [(run, first, last), (run, last, first)]
    waiting = [([run], end) for run, start, end in steps if start[0].kind == "border"]
    seen: set[tuple[Node, str]] = set()
    while waiting:
        way, (node, leg) = waiting.pop()
        if node.kind == "border":
            return way
        for run, (start, out), end in steps if (node, leg) not in seen else ():
            if start is node and connects(node.kind, leg, out):
                waiting.append(([*way, run], end))
        seen.add((node, leg))
    return []


def _place(draft: Draft, run: Run, mark: Mark, schemes: Schemes) -> None:
    run = _again(draft, run)
    name, index = draft.new_name(mark.kind), _node_at(run, mark.at)
    if index is not None and run.nodes[index].kind == "plain" and 0 < index < len(run.links):
        if run.nodes[index].name in draft.placed:
            draft.rename_node(run.nodes[index].name, name)
        else:
            name = run.nodes[index].name
    else:
        _split(draft, run, mark.at, Node(name, "plain"), mark.facing)
    onward = next(link for link in _again(draft, run).links if link.start == name)
    ahead = onward.start_leg.startswith("right") == (mark.facing > 0)
    draft.change_node(name, kind=mark.kind, schemes=schemes, assumed=True, insulated=mark.divides)
    if mark.kind == "signal":
        draft.change_node(name, direction="right" if ahead else "left")
    draft.placed.add(name)


def _split(draft: Draft, run: Run, at_m: float, node: Node, facing: int = 0) -> None:
    """At the place of another node, the new one goes beside it on a link of no length, which is no part of a track."""
    beside = _node_at(run, at_m)
    if beside is None:
        index = max(index for index, low in enumerate(run.positions_m[:-1]) if low <= at_m)
        share = drawn = (at_m - run.positions_m[index]) / run.links[index].length_m
    else:
        index = min(max(beside - (facing < 0), 0), len(run.links) - 1)
        share, drawn = (0.0, _BESIDE) if index == beside else (1.0, 1 - _BESIDE)
    name = run.names[index]
    if not run.is_forward(run.links[index]):
        share, drawn = 1 - share, 1 - drawn
    onward = draft.split(name, share, node, drawn_share=drawn)
    if beside is not None and draft.links[name].track and run.nodes[beside].kind in (*JUNCTIONS, "border"):
        draft.change_link(onward if share else name, track="", cell="", tags=())


def _node_at(run: Run, at_m: float) -> int | None:
    return next((index for index, own in enumerate(run.positions_m) if abs(own - at_m) <= _SAME_PLACE_M), None)


def _again(draft: Draft, run: Run) -> Run:
    """The run as it is now, after some of its links were split. A link keeps its name and its direction then."""
    return run_of(draft.diagram(), next(filter(run.is_forward, run.links)).name)
