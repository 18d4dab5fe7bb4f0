"""What can be wrong with a diagram, each fault named by its element."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real

from capkit.core.errors import Problems, did_you_mean
from capkit.core.wording import counted
from capkit.station.diagram.case import (
    BORDER_DIRECTIONS,
    LEGS,
    LINK_DIRECTIONS,
    NODE_KINDS,
    SIGNAL_DIRECTIONS,
    Diagram,
    Leg,
    Link,
    Node,
    SignalRoute,
    Stock,
)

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
    known = len(problems.messages)
    if not 0 < len(diagram.links) <= MOST_LINKS:
        problems.add("links", f"the diagram has {len(diagram.links):,} links, but needs from 1 to {MOST_LINKS:,}.")
        return
    _names_are_unique(diagram, problems)
    for node in diagram.nodes:
        _node_values(node, schemes, problems)
    for link in diagram.links:
        _link_values(link, diagram, schemes, problems)
    for stock in diagram.stock:
        add_stock_faults(stock, problems)
    for route in diagram.signal_routes:
        _signal_route(route, diagram, problems)
    if len(problems.messages) > known:
        return  # a misspelt node would also show as a loose end

    views = {scheme: diagram.with_scheme(scheme) for scheme in schemes} if diagram.schemes else {"": diagram}
    found: dict[tuple[str, str], list[str]] = defaultdict(list)
    for scheme, view in views.items():
        for fault in [*_shape_faults(view), *_track_faults(view)]:
            found[fault].append(scheme)
    for (place, cause), where in found.items():
        problems.add(place, cause if len(where) == len(views) else f"in scheme {', '.join(where)}, {cause}")


def add_stock_faults(stock: Stock, problems: Problems) -> None:
    _in_ranges("stock", stock, _STOCK_RANGES, problems)
    speeds = [speed for speed, _ in stock.effort]
    if speeds != sorted(set(speeds)) or not all(_within(v, 0, 100_000) for point in stock.effort for v in point):
        problems.add(stock.place, f'the effort of stock "{stock.name}" needs rising speeds, and nothing negative.')


def _within(value: object, least: float, most: float) -> bool:
    return isinstance(value, Real) and math.isfinite(value) and least <= float(value) <= most


def _in_ranges(
    what: str, item: Node | Link | Stock, ranges: Mapping[str, tuple[float, float]], problems: Problems
) -> None:
    for key, (least, most) in ranges.items():
        value = getattr(item, key)
        is_left_out = value is None and getattr(type(item), key, 0) is None
        if not (is_left_out or _within(value, least, most)):
            problems.add(
                item.place, f'{key} of {what} "{item.name}" is {value!r}, but must be from {least} to {most:,}.'
            )


def _one_of(what: str, item: Node | Link, key: str, choices: Sequence[str], problems: Problems) -> None:
    if (value := getattr(item, key)) not in choices:
        problems.add(
            item.place, f'{key} of {what} "{item.name}" is "{value}", but must be one of: {", ".join(choices)}.'
        )


def _names_are_unique(diagram: Diagram, problems: Problems) -> None:
    groups: dict[str, Iterable[Node | Link | Stock | SignalRoute]] = {
        "node": diagram.nodes,
        "link": diagram.links,
        "stock": diagram.stock,
        "signal route": diagram.signal_routes,
    }
    for what, items in groups.items():
        seen = set()
        for item in items:
            if not isinstance(item.name, str) or not item.name:
                problems.add(item.place, f"a {what} is called {item.name!r}, but a name must be text.")
            elif item.name in seen:
                problems.add(item.place, f'there is already a {what} "{item.name}".')
            seen.add(item.name)


def _known_schemes(what: str, item: Node | Link, schemes: Sequence[str], problems: Problems) -> None:
    for scheme in item.schemes:
        if scheme not in schemes:
            cause = f'{what} "{item.name}" is in scheme "{scheme}", which the case does not list.'
            problems.add(item.place, cause + did_you_mean(scheme, schemes))


def _node_values(node: Node, schemes: Sequence[str], problems: Problems) -> None:
    _one_of("node", node, "kind", NODE_KINDS, problems)
    if node.kind in ("signal", "border"):
        _one_of(
            node.kind, node, "direction", SIGNAL_DIRECTIONS if node.kind == "signal" else BORDER_DIRECTIONS, problems
        )
    _in_ranges(node.kind, node, NODE_RANGES, problems)
    if (node.x, node.y) != (None, None) and not (_within(node.x, -1e9, 1e9) and _within(node.y, -1e9, 1e9)):
        problems.add(node.place, f'{node.kind} "{node.name}" needs a number for both x and y, or for neither.')
    _known_schemes(node.kind, node, schemes, problems)


def _link_values(link: Link, diagram: Diagram, schemes: Sequence[str], problems: Problems) -> None:
    for end in (link.start, link.end):
        if end not in diagram.node_by_name:
            hint = did_you_mean(end, map(str, diagram.node_by_name))
            problems.add(link.place, f'link "{link.name}" has a loose end: there is no node "{end}".{hint}')
    if link.start == link.end:
        problems.add(link.place, f'link "{link.name}" starts and ends at "{link.end}". Put a plain node in the loop.')
    _in_ranges("link", link, LINK_RANGES, problems)
    _one_of("link", link, "start_leg", LEGS, problems)
    _one_of("link", link, "end_leg", LEGS, problems)
    _one_of("link", link, "direction", LINK_DIRECTIONS, problems)
    if link.track and link.cell not in ("", link.track):
        problems.add(link.place, f'link "{link.name}" is on track "{link.track}", so its cell cannot be "{link.cell}".')
    if (name := link.track or link.cell) in diagram.borders:
        problems.add(link.place, f'"{name}" names both a border and the cell of link "{link.name}". Rename one.')
    _known_schemes("link", link, schemes, problems)


def _signal_route(route: SignalRoute, diagram: Diagram, problems: Problems) -> None:
    signal = diagram.node_by_name.get(route.signal)
    if signal is None or signal.kind != "signal":
        problems.add(route.place, f'signal route "{route.name}" starts at "{route.signal}", which is no signal.')
        return
    if not route.links:
        problems.add(route.place, f'signal route "{route.name}" has no links.')
    here = route.signal
    for name in route.links:
        link = diagram.link_by_name.get(name)
        if link is None or here not in (link.start, link.end):
            problems.add(
                route.place, f'signal route "{route.name}" breaks off: no link "{name}" leads on from "{here}".'
            )
            return
        here = link.end if here == link.start else link.start


def _shape_faults(diagram: Diagram) -> Iterable[tuple[str, str]]:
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


def _track_faults(diagram: Diagram) -> Iterable[tuple[str, str]]:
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
