"""Changes to the lines that are there: flyovers, slips, signals, joints and faster switches."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import compress, pairwise

from networkx.utils import UnionFind

from capkit.core.errors import InputError
from capkit.core.wording import counted, some
from capkit.decisions.upgrade.candidates.connections import FLYOVER_M
from capkit.decisions.upgrade.candidates.ground import LENGTH_FOR_SPEED, Ground, Stretch
from capkit.decisions.upgrade.candidates.works import CLEAR_M, SIGNAL_M, Change, Works
from capkit.layout.editing import crossings
from capkit.layout.editing.runs import Run, run_of
from capkit.layout.routing.network import Move
from capkit.station.diagram.case import JUNCTIONS

_FASTEST_SLIP_KMH = 80.0  # of the slower of its lines
_BETWEEN_SIGNALS_M = 200.0
_SHORTEST_CELL_M, _LONG_CELL_M = 5.0, 100.0


def flyovers(ground: Ground) -> Iterator[Change]:
    """A line that is long enough between its switches, lifted over all its diamonds."""
    lifted: set[frozenset[str]] = set()
    diamonds = [node.name for node in ground.diagram.nodes if node.kind == "diamond"]
    lines = (run_of(ground.diagram, k.link.name, over_diamonds=True) for x in diamonds for k in ground.diagram.legs[x])
    for line in sorted(lines, key=lambda line: min(link.speed_kmh for link in line.links)):
        over = {link.end: link.name for link in line.links[:-1] if link.end in diamonds}
        if over and line.length_m >= FLYOVER_M and frozenset(over) not in lifted:
            lifted.add(frozenset(over))
            yield Change(
                "flyover",
                f"flyover at {next(iter(over))}",
                f"A flyover in place of the flat crossing at {some(over)}, "
                f"for the line between {line.nodes[0].name} and {line.nodes[-1].name}.",
                (partial(_lift, line=line),),
                frozenset((*over, *line.names)),
                tuple(line.points),
                {"flyover": 1},
            )


def slips(ground: Ground) -> Iterator[Change]:
    for node in ground.diagram.nodes:
        legs = ground.diagram.legs[node.name]
        if node.kind in ("diamond", "single_slip") and min(leg.link.speed_kmh for leg in legs) <= _FASTEST_SLIP_KMH:
            yield Change(
                "slip",
                f"slip at {node.name}",
                f"A double slip in place of the {node.kind.replace('_', ' ')} {node.name}.",
                (partial(_make_slip, node=node.name),),
                frozenset((node.name, *(leg.link.name for leg in legs))),
                ((node.x or 0, node.y or 0),),
            )


def signals(ground: Ground) -> Iterator[Change]:
    """Halfway along a long stretch, or just before the switch at its end."""
    for stretch in _in_cells(ground):
        length_m, nodes = stretch.run.length_m, stretch.run.nodes
        for word, move, ahead in (("right", stretch.move(), nodes[-1]), ("left", stretch.move().reverse(), nodes[0])):
            before_m = {length_m / 2: "halfway along"} if length_m >= 2 * _BETWEEN_SIGNALS_M else {}
            if ahead.kind in JUNCTIONS and length_m >= _BETWEEN_SIGNALS_M + SIGNAL_M:
                before_m[SIGNAL_M] = f"{SIGNAL_M:g} m before {ahead.name} on"
            for distance_m, where in before_m.items() if move in ground.used else ():
                x = stretch.x_at(length_m - distance_m if word == "right" else distance_m)
                site = stretch.site(x)
                forward = stretch.move(stretch.run.names.index(site.link)).forward == (word == "right")
                yield Change(
                    "signal",
                    f"signal {distance_m:.0f} m before {ahead.name}",
                    f"A signal for trains going {word}, {where} {stretch.name}.",
                    (partial(Works.put, site=site, kind="signal", direction="right" if forward else "left"),),
                    frozenset((site.link,)),
                    (stretch.point(x),),
                )


def joints(ground: Ground) -> Iterator[Change]:
    """Between two switches of one cell, just clear of a switch in a long cell, or in the middle of a long one."""
    for stretch in _in_cells(ground):
        run = stretch.run
        ends = [i for i, node in enumerate(run.nodes) if node.divides_cells or i in (0, len(run.links))]
        for first, last in pairwise(ends):
            low_m, high_m = run.positions_m[first], run.positions_m[last]
            at_switch = [run.nodes[index].kind in JUNCTIONS for index in (first, last)]
            places = []
            if high_m - low_m >= (2 * _SHORTEST_CELL_M if all(at_switch) else 3 * _LONG_CELL_M):
                places.append((low_m + high_m) / 2)
            if high_m - low_m >= _LONG_CELL_M:
                places += compress((low_m + CLEAR_M, high_m - CLEAR_M), at_switch)
            for at_m in places:
                x, (distance_m, near) = stretch.x_at(at_m), min((at_m - low_m, first), (high_m - at_m, last))
                site, where = stretch.site(x), f"{distance_m:.0f} m from {run.nodes[near].name}"
                if site.link in ground.network.cell_of:
                    yield Change(
                        "joint",
                        f"joint {where}",
                        f"A joint that divides cell {ground.network.cell_of[site.link]}, {where} on {stretch.name}.",
                        (partial(Works.put, site=site, kind="joint"),),
                        frozenset((site.link,)),
                        (stretch.point(x),),
                    )


def faster(ground: Ground) -> Iterator[Change]:
    """Neighbouring lines with one low limit, each long enough for the next. None becomes the station's fastest."""
    top_kmh = max(link.speed_kmh for link in ground.diagram.links)
    groups, lines = UnionFind(), []
    for run in ground.runs:
        links = [link for link in run.links if not link.track]
        slowest = min((link.speed_kmh for link in links), default=top_kmh)
        speed = next((own for own in LENGTH_FOR_SPEED if 1.2 * slowest <= own <= top_kmh), None)
        switches = [node.name for node in (run.nodes[0], run.nodes[-1]) if node.kind in JUNCTIONS]
        room_m = sum(link.length_m for link in links) * (2 if len(switches) == 1 else 1)
        if speed and switches and room_m >= LENGTH_FOR_SPEED[speed] and _is_used(ground, run):
            groups.union(*((name, speed) for name in switches))
            lines.append(((switches[0], speed), [link.name for link in links if link.speed_kmh < speed]))
    for group in sorted(map(sorted, groups.to_sets())):
        names, speed = [name for name, _ in group], group[0][1]
        raised = [name for key, own in lines if key in group for name in own]
        yield Change(
            "faster",
            f"{speed} kmh at {names[0]}",
            f"Faster switches: {speed} km/h over {counted(len(raised), 'link')} at {some(names, 6)}.",
            (partial(_speed_up, links=raised, speed_kmh=speed),),
            frozenset((*names, *raised)),
            work={"faster_switch": len(names)},
        )


def _is_used(ground: Ground, run: Run) -> bool:
    return any(Move(name, forward) in ground.used for name in run.names for forward in (True, False))


def _in_cells(ground: Ground) -> Iterator[Stretch]:
    """The open line is in no cell, and one more there only holds trains longer."""
    cell_of = ground.network.cell_of
    return (s for s in ground.stretches if _is_used(ground, s.run) and any(name in cell_of for name in s.run.names))


def _lift(works: Works, line: Run) -> None:
    draft, own = works.draft, {works.whole(name) for name in line.names}
    for node in (node.name for node in line.nodes[1:-1] if node.kind == "diamond"):
        if draft.node(node).kind != "diamond":
            raise InputError(f'Another change has rebuilt "{node}".')
        index = next(i for i, legs in enumerate(crossings.lines_over(draft, node)) if legs[0].link.name in own)
        own.add(crossings.make_flyover(draft, node, line=index))


def _make_slip(works: Works, node: str) -> None:
    crossings.lines_over(works.draft, node)  # raises if another change has taken the crossing away
    crossings.set_crossing(works.draft, node, "slip")
    works.draft.change_node(node, assumed=True)


def _speed_up(works: Works, links: Sequence[str], speed_kmh: float) -> None:
    for name in (piece for link in links for piece in works.pieces(link)):
        works.draft.change_link(name, speed_kmh=speed_kmh, assumed=True)
