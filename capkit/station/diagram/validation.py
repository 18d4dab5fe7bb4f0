"""What can be wrong with a diagram, each fault named by its element."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

from capkit.core.errors import Problems, did_you_mean
from capkit.core.wording import counted
from capkit.station.diagram.case import (
    DIRECTIONS,
    LEGS,
    LINK_DIRECTIONS,
    NODE_KINDS,
    Diagram,
    Leg,
    Link,
    Node,
    SignalRoute,
    Stock,
)

Fault = tuple[str, str]  # a place and a cause

MOST_LINKS = 20_000
MOST_SUPPLEMENT_PERCENT = 100

# Legs on the two sides, the fewer first.
_SHAPES = {"buffer": (0, 1), "signal": (1, 1), "joint": (1, 1), "plain": (1, 1), "switch": (1, 2), "three_way": (1, 3)}
_CROSSING = (2, 2)
NODE_RANGES = {"overlap_m": (0, 2_000), "distant_m": (0, 10_000), "stop_before_m": (0, 3_600)}
LINK_RANGES = {"length_m": (0, 100_000), "speed_kmh": (1, 600), "gradient_permille": (-150, 150)}
_STOCK_RANGES = {
    "length_m": (1, 10_000),
    "mass_t": (1, 100_000),
    "speed_kmh": (1, 600),
    "force_kn": (1, 100_000),
    "power_kw": (1, 1_000_000),
    "rotating_mass": (1, 2),
    "resistance_a": (0, 10_000),
    "resistance_b": (0, 100),
    "resistance_c": (0, 10),
    "acceleration_ms2": (0.01, 10),
    "braking_ms2": (0.01, 10),
    "emergency_ms2": (0.01, 10),
    "brake_delay_s": (0, 120),
    "traction_cutoff_s": (0, 120),
    "supplement_percent": (0, MOST_SUPPLEMENT_PERCENT),
}


def check_diagram(diagram: Diagram, schemes: Sequence[str] = (), source: str = "the diagram") -> None:
    """Raise an InputError that lists every fault, in each of the case's `schemes`."""
    problems = Problems(source)
    add_diagram_faults(diagram, schemes, problems)
    problems.raise_if_any()


def add_diagram_faults(diagram: Diagram, schemes: Sequence[str], problems: Problems) -> None:
    if not 0 < len(diagram.links) <= MOST_LINKS:
        problems.add("links", f"the diagram has {len(diagram.links):,} links, but needs from 1 to {MOST_LINKS:,}.")
        return
    faults = [
        *_repeated_names(diagram),
        *((node.place, cause) for node in diagram.nodes for cause in _node_faults(node, schemes)),
        *((link.place, cause) for link in diagram.links for cause in _link_faults(link, diagram, schemes)),
        *((stock.place, cause) for stock in diagram.stock for cause in _stock_faults(stock)),
        *((route.place, cause) for route in diagram.signal_routes if (cause := _route_fault(route, diagram))),
    ]
    # A misspelt node would also show as a loose end.
    for place, cause in faults or _faults_by_scheme(diagram, schemes):
        problems.add(place, cause)


def _faults_by_scheme(diagram: Diagram, schemes: Sequence[str]) -> Iterator[Fault]:
    views = {scheme: diagram.with_scheme(scheme) for scheme in schemes} if diagram.schemes else {"": diagram}
    found: dict[Fault, list[str]] = defaultdict(list)
    for scheme, view in views.items():
        for fault in [*_shape_faults(view), *_track_faults(view)]:
            found[fault].append(scheme)
    for (place, cause), where in found.items():
        yield place, cause if len(where) == len(views) else f"in scheme {', '.join(where)}, {cause}"


def _stock_faults(stock: Stock) -> Iterator[str]:
    yield from _bad_values(f'stock "{stock.name}"', stock, _STOCK_RANGES, {})
    speeds = [speed for speed, _ in stock.effort]
    if speeds != sorted(set(speeds)) or not all(_within(v, 0, 100_000) for point in stock.effort for v in point):
        yield f'the effort of stock "{stock.name}" needs rising speeds, and nothing negative.'


def _within(value: object, least: float, most: float) -> bool:
    return isinstance(value, Real) and least <= float(value) <= most


def _bad_values(
    what: str, item: object, ranges: Mapping[str, Sequence[float]], choices: Mapping[str, Sequence[str]]
) -> Iterator[str]:
    for key, (least, most) in ranges.items():
        value = getattr(item, key)
        is_left_out = value is None and getattr(type(item), key, 0) is None
        if not (is_left_out or _within(value, least, most)):
            yield f"{key} of {what} is {value!r}, but must be from {least} to {most:,}."
    for key, allowed in choices.items():
        if (value := getattr(item, key)) not in allowed:
            yield f'{key} of {what} is "{value}", but must be one of: {", ".join(allowed)}.'


def _repeated_names(diagram: Diagram) -> Iterator[Fault]:
    groups: tuple[Sequence[Any], ...] = (diagram.nodes, diagram.links, diagram.stock, diagram.signal_routes)
    for what, items in zip(("node", "link", "stock", "signal route"), groups, strict=True):
        seen = set()
        for item in items:
            if not isinstance(item.name, str) or not item.name:
                yield item.place, f"a {what} is called {item.name!r}, but a name must be text."
            elif item.name in seen:
                yield item.place, f'there is already a {what} "{item.name}".'
            seen.add(item.name)


def _unknown_schemes(what: str, item: Node | Link, schemes: Sequence[str]) -> Iterator[str]:
    for scheme in item.schemes:
        if scheme not in schemes:
            yield f'{what} is in scheme "{scheme}", which the case does not list.' + did_you_mean(scheme, schemes)


def _node_faults(node: Node, schemes: Sequence[str]) -> Iterator[str]:
    what = f'{node.kind if node.kind in NODE_KINDS else "node"} "{node.name}"'
    choices: dict[str, Sequence[str]] = {"kind": NODE_KINDS}
    if node.kind in DIRECTIONS:
        choices["direction"] = DIRECTIONS[node.kind]
    yield from _bad_values(what, node, NODE_RANGES, choices)
    if (node.x, node.y) != (None, None) and not (_within(node.x, -1e9, 1e9) and _within(node.y, -1e9, 1e9)):
        yield f"{what} needs a number for both x and y, or for neither."
    yield from _unknown_schemes(what, node, schemes)


def _link_faults(link: Link, diagram: Diagram, schemes: Sequence[str]) -> Iterator[str]:
    what = f'link "{link.name}"'
    for end in (link.start, link.end):
        if end not in diagram.node_by_name:
            hint = did_you_mean(end, map(str, diagram.node_by_name))
            yield f'{what} has a loose end: there is no node "{end}".{hint}'
    if link.start == link.end:
        yield f'{what} starts and ends at "{link.end}". Put a plain node in the loop.'
    yield from _bad_values(what, link, LINK_RANGES, {"start_leg": LEGS, "end_leg": LEGS, "direction": LINK_DIRECTIONS})
    if link.cell not in ("", link.cell_name):
        yield f'{what} is on track "{link.track}", so its cell cannot be "{link.cell}".'
    if link.cell_name in diagram.borders:
        yield f'"{link.cell_name}" names both a border and the cell of {what}. Rename one.'
    yield from _unknown_schemes(what, link, schemes)


def _route_fault(route: SignalRoute, diagram: Diagram) -> str:
    what, here = f'signal route "{route.name}"', route.signal
    if here not in diagram.node_by_name or diagram.node_by_name[here].kind != "signal":
        return f'{what} starts at "{here}", which is no signal.'
    for name in route.links:
        link = diagram.link_by_name.get(name)
        if link is None or here not in (link.start, link.end):
            return f'{what} breaks off: no link "{name}" leads on from "{here}".'
        here = link.end if here == link.start else link.start
    return "" if route.links else f"{what} has no links."


def _shape_faults(diagram: Diagram) -> Iterator[Fault]:
    for node in diagram.nodes:
        if cause := _shape_fault(node, diagram.legs[node.name]):
            yield node.place, f'{"node" if node.kind == "plain" else node.kind} "{node.name}" {cause}'


def _shape_fault(node: Node, legs: list[Leg]) -> str:
    if not legs:
        return "has no link."
    left = sum(leg.side == "left" for leg in legs)
    shape = tuple(sorted((left, len(legs) - left)))
    needed = (0, len(legs)) if node.kind == "border" else _SHAPES.get(node.kind, _CROSSING)
    names = ", ".join(f'"{leg.link.name}"' for leg in legs)
    if len(legs) == 1 and sum(needed) == 2:
        return f"is a loose end: only link {names} reaches it. Link it on, or end the line at a buffer or a border."
    if len(legs) != sum(needed):
        return f"has {counted(len(legs), 'leg')} ({names}), but needs {sum(needed)}."
    if shape != needed:
        return (
            f"has {left} of its legs ({names}) on the left and {len(legs) - left} on the right, but needs {needed[0]} "
            f"on one side and {needed[1]} on the other. Write each link from its left end to its right end."
        )
    if node.kind in ("diamond", "single_slip") and {leg.name for leg in legs} != set(LEGS[2:]):
        return f"does not say which of its legs ({names}) lead to which. Call them left1, right1, left2 and right2."
    return ""


def _track_faults(diagram: Diagram) -> Iterator[Fault]:
    by_track: dict[str, list[Link]] = defaultdict(list)
    for link in diagram.links:
        if link.track:
            by_track[link.track].append(link)
    for track, links in by_track.items():
        if not _is_chain(Diagram((), tuple(links))):
            names = ", ".join(f'"{link.name}"' for link in links)
            yield links[0].place, f'the links of track "{track}" ({names}) do not form one unbranched line.'
        elif sum(link.length_m for link in links) < 1:
            yield links[0].place, f'track "{track}" is shorter than 1 m.'


def _is_chain(part: Diagram) -> bool:
    """Whether a train can run over all these links from end to end."""
    if any(len({leg.side for leg in legs}) < len(legs) for legs in part.legs.values()):
        return False
    onward, passed = next((legs for legs in part.legs.values() if len(legs) == 1), []), 0
    while onward:
        passed += 1
        onward = [leg for leg in part.legs[onward[0].far_node] if leg.link is not onward[0].link]
    return passed == len(part.links)
