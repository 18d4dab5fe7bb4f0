"""New lines between two stretches: crossovers and bypasses, and those that cross a line flat or on a bridge."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from capkit.decisions.upgrade.candidates.ground import Ground, Stretch
from capkit.decisions.upgrade.candidates.works import Change, Site, Works
from capkit.layout.editing.geometry import TOUCH, Point

FLYOVER_M = 400.0  # two ramps, where both lines share the rise
_CROSSOVER_M, _LONGEST_CROSSOVER_M, _LONGEST_M = 100.0, 160.0, 1_500.0
_MOST_NEIGHBOURS = 40  # of a stretch, so that the work grows no faster than the station
_MOST_BRIDGED = 3
_CORRECTIONS = 3
_RAMP = 0.25  # the share of a bent line's width that each slant may take


def connections(ground: Ground) -> Iterator[Change]:
    usable = [stretch for stretch in ground.stretches if stretch.low_m <= stretch.high_m]
    owner = {name: stretch for stretch in usable for name in stretch.run.names}
    run_of = {name: run for run in ground.runs for name in run.names}
    # Nearest the tracks first, in case a time limit cuts the list short.
    for first in sorted(usable, key=lambda stretch: min(map(ground.distance_to_tracks, stretch.room))):
        others = [
            second
            for second in usable
            if run_of[second.move().link] is not run_of[first.move().link]
            and second.room[1] > first.room[0] + TOUCH
            and not _are_branches(first, second)
            and (
                ground.could_use(first.move(), second.move())
                or ground.could_use(second.move().reverse(), first.move().reverse())
            )
        ]
        for second in sorted(others, key=partial(_apart, ground, first))[:_MOST_NEIGHBOURS]:
            ends = _ends(ground, first, second, _CROSSOVER_M)
            if change := _level(ground, first, second, ends) or _over_diamond(ground, first, second, ends, owner):
                yield change
            if (not change or len(change.touches) > 2) and (change := _bridged(ground, first, second)):
                yield change


def _are_branches(first: Stretch, second: Stretch) -> bool:
    """Of one switch, which joins them already."""
    ends = ((first.run.nodes[end], second.run.nodes[end]) for end in (0, -1))
    return any(one is other and one.kind != "diamond" for one, other in ends)


def _apart(ground: Ground, first: Stretch, second: Stretch) -> float:
    x = min(first.room[1], second.room[1])
    (_, y), (other_x, other_y) = first.point(x), second.point(max(x, second.room[0]))
    return (other_x - x) * first.scale / _CROSSOVER_M + abs(other_y - y) / ground.row


def _ends(ground: Ground, first: Stretch, second: Stretch, wanted_m: float) -> list[Point]:
    """The two switches: so far apart if there is room, and further if there is no other."""
    widest = second.room[1] - first.room[0]
    width = min(wanted_m / ((first.scale + second.scale) / 2), widest)
    ends = _apart_by(ground, first, second, width)
    for _ in range(_CORRECTIONS):  # a schematic's scale changes along a line
        if (length_m := ground.length_m(ends)) >= wanted_m or width == widest:
            break
        width = min((ends[1][0] - ends[0][0]) * (wanted_m + 1) / max(length_m, 1), widest)
        ends = _apart_by(ground, first, second, width)
    return ends


def _apart_by(ground: Ground, first: Stretch, second: Stretch, width: float) -> list[Point]:
    """As near the tracks as they fit. A crossover that falls leaves room for one that rises."""
    (low, high), (other_low, other_high) = first.room, second.room
    if other_low - high >= width:
        return [first.point(high), second.point(other_low)]
    left, right = max(low, other_low - width), min(high, other_high - width)
    aside = width + 2 * ground.spacing_m / min(first.scale, second.scale)
    if right - left < aside or second.point(left + width)[1] >= first.point(left)[1]:
        aside = 0
    nearer_left = ground.distance_to_tracks(left) <= ground.distance_to_tracks(right + width)
    x = left + aside if nearer_left else right - aside
    return [first.point(x), second.point(x + width)]


def _level(ground: Ground, first: Stretch, second: Stretch, ends: list[Point]) -> Change | None:
    line = next(filter(ground.is_clear, _shapes(ground, *ends)), None)
    return _change(ground, first, second, line) if line else None


def _shapes(ground: Ground, start: Point, end: Point) -> Iterator[list[Point]]:
    """Straight, or else level for the most part, beside the line at either end."""
    yield [start, end]
    slant = min(_RAMP * (end[0] - start[0]), ground.row)
    yield [start, (start[0] + slant, end[1]), end]
    yield [start, (end[0] - slant, start[1]), end]
    for rows in (0.5, -0.5, 1, -1):
        for y in dict.fromkeys((start[1] + rows * ground.row, end[1] + rows * ground.row)):
            yield [start, (start[0] + slant, y), (end[0] - slant, y), end]


def _over_diamond(
    ground: Ground, first: Stretch, second: Stretch, line: list[Point], owner: dict[str, Stretch]
) -> Change | None:
    if len(met := list(ground.crossed(line))) != 1 or ground.length_m(line) > _LONGEST_CROSSOVER_M:
        return None
    link, x = met[0]
    crossed = owner.get(link)
    if crossed is None or crossed in (first, second) or not crossed.room[0] < x < crossed.room[1]:
        return None
    return _change(ground, first, second, line, (crossed.site(x),), f", with a diamond on {crossed.name}")


def _bridged(ground: Ground, first: Stretch, second: Stretch) -> Change | None:
    line = _ends(ground, first, second, FLYOVER_M)
    met = list(ground.crossed(line))
    if not 0 < len(met) <= _MOST_BRIDGED or line[0][1] == line[1][1]:
        return None
    links = ground.diagram.link_by_name
    shares = np.array([(x - line[0][0]) / (line[1][0] - line[0][0]) for _, x in met])
    if any(links[name].track for name, _ in met) or np.abs(shares - 0.5).max() > 0.3:  # no room for a ramp
        return None
    return _change(ground, first, second, line, bridged=frozenset(name for name, _ in met))


def _change(
    ground: Ground,
    first: Stretch,
    second: Stretch,
    line: list[Point],
    diamonds: tuple[Site, ...] = (),
    remark: str = "",
    bridged: frozenset[str] = frozenset(),
) -> Change | None:
    (x, _), (other_x, _) = line[0], line[-1]
    sites = (first.site(x), *diamonds, second.site(other_x))
    length_m = ground.length_m(line)
    least_m, most_m = (FLYOVER_M, 2 * FLYOVER_M) if bridged else (ground.shortest_m, _LONGEST_M)
    if not least_m <= length_m <= most_m:
        return None
    fastest = max(ground.diagram.link_by_name[site.link].speed_kmh for site in (sites[0], sites[-1]))
    speed_kmh = min(ground.speed_for(length_m), fastest)
    kind = "flyover" if bridged else "crossover" if len(line) == 2 and length_m <= _LONGEST_CROSSOVER_M else "bypass"
    return Change(
        kind,
        f"{kind} {first.run.nodes[0].name} to {second.run.nodes[-1].name}",
        f"A {kind} of {length_m:,} m at {speed_kmh:g} km/h, from {first.name} to {second.name}{remark}.",
        (partial(Works.connect, sites=sites, bends=tuple(line[1:-1]), length_m=length_m, speed_kmh=speed_kmh),),
        frozenset(site.link for site in sites) | bridged,
        tuple(line),
        {"flyover": 1} if bridged else {},
        joins=(first.move(), second.move()),
    )
