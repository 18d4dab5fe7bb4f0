"""Changes to the tracks: one more, a longer one, and one that trains may share."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from capkit.core.wording import unused
from capkit.decisions.upgrade.candidates.ground import Ground, running_types
from capkit.decisions.upgrade.candidates.works import Change, Site, Works
from capkit.layout.editing.geometry import Point, is_rising
from capkit.layout.editing.runs import Run
from capkit.station.diagram.case import Link

_LEAD_M, _SHORTEST_LEAD_M = 60.0, 20.0  # from a track's signal to its switch
_LOOP_KMH = 60.0
_FREE_ROWS = (1, 1.5, 2)  # beside a track, for another and its platform
_MOST_LENGTHS = 2


def platforms(ground: Ground) -> Iterator[Change]:
    for track, run, first, last in _tracks(ground):
        (first, left), (last, right) = _end(ground, run, first, -1), _end(ground, run, last, 1)
        own = Run(run.diagram, run.links[first:last])
        if not is_rising(own.points) or left is None or right is None:
            continue
        for side, word in ((1, "above"), (-1, "below")):
            lines = [[(x, y + side * rows * ground.row) for x, y in own.points] for rows in _FREE_ROWS]
            line = [*(lead.point for lead in left), *lines[0], *(lead.point for lead in right)]
            if is_rising(line) and all(map(ground.is_clear, (line, *lines[1:]))):
                name = unused(f"{track}{'a' if side > 0 else 'b'}", ground.case.cell_by_name)
                yield Change(
                    "platform",
                    f"platform {word} {track}",
                    f"One more platform track, {name}, {word} track {track} in the drawing and as long.",
                    (partial(_add, run=own, rise=side * ground.row, track=name, left=left, right=right),),
                    frozenset((*own.names, *(lead.site.link for lead in left + right))),
                    tuple(line),
                )


def longer(ground: Ground) -> Iterator[Change]:
    """Into free ground beyond a buffer stop, or else into the line before the track."""
    for track, run, first, last in _tracks(ground):
        length_m = run.positions_m[last] - run.positions_m[first]
        sides = (run.links[:first], run.links[last:])
        leads = [max(side, key=lambda link: link.length_m) for side in sides if side and not any(k.track for k in side)]
        spare_m = {lead.name: max(0.0, lead.length_m - _SHORTEST_LEAD_M) for lead in leads}
        at_buffer = "buffer" in (run.nodes[0].kind, run.nodes[-1].kind)
        for wanted_m in [own for own in sorted(set(_train_lengths(ground))) if own > length_m][:_MOST_LENGTHS]:
            more_m = wanted_m - length_m
            if at_buffer or more_m <= sum(spare_m.values()):
                taken = {} if at_buffer else {k: more_m * own / sum(spare_m.values()) for k, own in spare_m.items()}
                yield Change(
                    "longer",
                    f"track {track} to {wanted_m:g} m",
                    f"Track {track} lengthened from {length_m:g} to {wanted_m:g} m, "
                    + ("at its buffer stop." if at_buffer else "toward its switches."),
                    (partial(_lengthen, track=track, more_m=more_m, taken=taken),),
                    frozenset((*run.names[first:last], *taken)),
                    tuple(Run(run.diagram, run.links[first:last]).points),
                )


def sharing(ground: Ground) -> Iterator[Change]:
    """Each track that has room for two of the shortest trains, and all of them together."""
    shortest_m = min(_train_lengths(ground), default=float("inf"))
    cells = [ground.case.cell_by_name[track] for track in ground.case.tracks]
    roomy = [cell.name for cell in cells if not cell.shared and (cell.length_m or 0) >= 2 * shortest_m]
    choices = [[track] for track in roomy]
    if len(roomy) > 1:
        choices.append(roomy)
    for tracks in choices:
        links = [link for link in ground.diagram.links if link.track in tracks]
        which = f"track {tracks[0]}" if len(tracks) == 1 else f"{len(tracks)} tracks"
        yield Change(
            "sharing",
            f"sharing {which}",
            f"Signalling that lets trains share {which if len(tracks) == 1 else 'tracks ' + ', '.join(tracks)}.",
            tuple(partial(_share, track=track) for track in tracks),
            frozenset(link.name for link in links),
            tuple(ground.diagram.points(links[0])) if len(tracks) == 1 else (),
            {"shared_track": len(tracks)},
        )


def _train_lengths(ground: Ground) -> list[float]:
    return [own.length_m for own in running_types(ground.case) if own.length_m]


def _tracks(ground: Ground) -> Iterator[tuple[str, Run, int, int]]:
    """Each track that has no switch in it, with its run and the numbers of its two end nodes there."""
    for run in ground.runs:
        for track in dict.fromkeys(link.track for link in run.links if link.track):
            own = [index for index, link in enumerate(run.links) if link.track == track]
            if len(own) == sum(link.track == track for link in ground.diagram.links):
                yield track, run, own[0], own[-1] + 1


class Lead(NamedTuple):
    """The switch of a new track, and the line to it."""

    site: Site
    point: Point
    link: Link


def _end(ground: Ground, run: Run, index: int, way: int) -> tuple[int, list[Lead] | None]:
    """The last node to copy on one side of a track, and its leads: none at a buffer stop, and None with no room."""
    outward = range(index, len(run.nodes) if way > 0 else -1, way)
    near = [i for i in outward if abs(run.positions_m[i] - run.positions_m[index]) <= _LEAD_M]
    if run.nodes[near[-1]].kind == "buffer":
        return near[-1], []
    index = next((i for i in near if run.nodes[i].kind == "signal"), index)
    side = 0 if way > 0 else -1
    for stretch in ground.stretches:
        if stretch.run.nodes[side] is run.nodes[index] and stretch.run.names[0] in run.names:
            length_m = min(_LEAD_M, stretch.high_m if way > 0 else stretch.run.length_m - stretch.low_m)
            if length_m >= _SHORTEST_LEAD_M:
                x = stretch.x_at(length_m if way > 0 else stretch.run.length_m - length_m)
                beside = stretch.run.links[side]
                link = Link("", "", "", length_m, min(beside.speed_kmh, _LOOP_KMH), direction=beside.direction)
                return index, [Lead(stretch.site(x), stretch.point(x), link)]
    return index, None


def _add(works: Works, run: Run, rise: float, track: str, left: list[Lead], right: list[Lead]) -> None:
    draft, names = works.draft, []
    switches = [works.put(lead.site, "switch") for lead in left + right]
    for switch in switches:
        works.set_apart(switch)
    for node, link in zip(run.nodes, (*run.links, None), strict=True):
        kind = "joint" if node.kind == "plain" and node in (run.nodes[0], run.nodes[-1]) else node.kind
        facing_right = link.start_leg == node.direction if link else run.links[-1].end_leg != node.direction
        direction = "both" if node.direction == "both" else "right" if facing_right else "left"
        names.append(name := draft.new_name(kind))
        place = {"y": (node.y or 0) + rise, "lat": None, "lon": None}
        draft.nodes[name] = replace(node, name=name, kind=kind, direction=direction, assumed=True, **place)  # type: ignore[arg-type]
    for (start, end), link in zip(pairwise(names), run.links, strict=True):
        tags = tuple(tag for tag in link.tags if not tag.startswith("platform:"))
        bends = tuple((x, y + rise) for x, y in link.bends)
        speed_kmh = min(link.speed_kmh, _LOOP_KMH)
        like = replace(link, track=track if link.track else "", cell="", tags=tags, bends=bends, speed_kmh=speed_kmh)
        works.lay(start, end, like)
    for lead in left:
        works.lay(switches[0], names[0], lead.link)
    for lead in right:
        works.lay(names[-1], switches[-1], lead.link)


def _lengthen(works: Works, track: str, more_m: float, taken: dict[str, float]) -> None:
    link = works.draft.links[works.rename_track(track, "longer")[0]]
    works.draft.change_link(link.name, length_m=link.length_m + more_m, assumed=True)
    for name, less_m in taken.items():
        lead = works.draft.links[works.whole(name)]
        works.draft.change_link(name, length_m=round(lead.length_m - less_m, 3), assumed=True)


def _share(works: Works, track: str) -> None:
    for name in works.rename_track(track, "shared"):
        works.draft.change_link(name, tags=(*works.draft.links[name].tags, "shared"))
