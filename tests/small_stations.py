"""Seeded random stations that are small enough to solve by trying everything, and the brute force that does."""

import math
import random
from dataclasses import replace
from itertools import product

import pandas as pd

from capkit.station.case import TIMETABLE_COLUMNS, Border, Case, Cell, Lock, Margin, Route, Stop, Traffic, TrainType
from capkit.station.checker import objective_value, violations
from capkit.station.holds import Row, movements, train_holds
from capkit.station.paths import paths
from capkit.station.rules.checker import too_close

HORIZON_S = 34


def random_station(seed, *, cyclic=False, trains=3):
    """With negative offsets, holds of no length, shunts, headways, regular services, windows and standing trains."""
    rng = random.Random(seed)
    tracks = [f"T{n}" for n in range(rng.randint(1, 3))]
    throat = [f"C{n}" for n in range(rng.randint(1, 4))]

    def route(origin, destination):
        before = rng.randint(0, 2)
        locks = [
            Lock(cell, before if rng.random() < 0.7 else rng.randint(-1, 2), rng.randint(-1, 2))
            for cell in rng.sample(throat, rng.randint(0, min(2, len(throat))))
        ]
        locks += [Lock(end, rng.randint(0, 2), rng.randint(0, 1)) for end in (origin, destination) if end in tracks]
        return Route(f"{origin}-{destination}", origin, destination, rng.randint(0, 2), tuple(locks))

    def stop():
        least = rng.randint(0, 3)
        return Stop(least, least + rng.randint(0, 2))

    ends = [pair for track in tracks for border in "WE" for pair in ((border, track), (track, border))]
    kept = [pair for pair in ends if tracks[0] in pair or rng.random() < 0.7]
    types = [TrainType(name, rng.choice("WE"), rng.choice("WE"), (stop(),)) for name in "ABC"]
    if len(tracks) > 1 and rng.random() < 0.3:
        kept.append((tracks[1], tracks[0]))
        kept += [("W", tracks[1])] * (("W", tracks[1]) not in kept)
        types[0] = TrainType("A", "W", "E", (stop(), stop()))
    if not cyclic and rng.random() < 0.2:
        types[1] = TrainType("B", *rng.choice([("*", "E"), ("W", "*")]), (stop(),))
    names = rng.choices("ABC", k=trains)
    regular = rng.choice(names) if rng.random() < 0.25 else None
    case = Case(
        name=f"random {seed}",
        operating_hours=1,
        cells=(*(Cell(name, "track") for name in tracks), *(Cell(name, "throat") for name in throat)),
        routes=tuple(route(*pair) for pair in kept),
        train_types=tuple(types),
        traffic=tuple(
            Traffic(name, names.count(name), *((rng.randint(4, 9), rng.randint(0, 2)) if name == regular else ()))
            for name in sorted(set(names))
        ),
        borders=(Border("W", rng.choice([0, 0, 2, 4]), keep_order=rng.random() < 0.5),),
        release=rng.choice(["sectional", "route"]),
    )
    for name in sorted(set(names)) if not cyclic and rng.random() < 0.3 else ():
        earliest = rng.randint(0, 8)
        latest = rng.choice([None, earliest + rng.randint(4, 8)])
        case = case.with_window(f"{name}-1", earliest_arrival_s=earliest, latest_arrival_s=latest)
    return case


def random_node(seed, *, trains=3):
    """Two stations on a line that is used both ways, with allowances and optional stops."""
    rng = random.Random(seed)
    tracks = ["A1", "B1", *rng.sample(["A2", "B2"], rng.randint(0, 1))]

    def route(origin, destination):
        run_s = rng.randint(2, 5) if origin in tracks and destination in tracks else rng.randint(0, 1)
        blocks = rng.sample(["C0", "C1", "C2"], 2) if run_s > 1 else []
        locks = [Lock(cell, rng.randint(-run_s + 1, 1), rng.randint(-run_s + 1, 1)) for cell in blocks]
        if origin in tracks:
            locks.append(Lock(origin, rng.randint(0, 1), rng.randint(1 - run_s, 1)))
        if destination in tracks:
            locks.append(Lock(destination, rng.randint(1 - run_s, 1), rng.randint(0, 1)))
        return Route(f"{origin}-{destination}", origin, destination, run_s, tuple(locks))

    def stop(station, is_first):
        least, slack_s = rng.randint(0, 3), None if is_first else rng.choice([None, 1, 3])
        return Stop(least, least + rng.randint(0, 1), (station,), slack_s=slack_s, optional=rng.random() < 0.3)

    places = {"W": ["W"], "E": ["E"], **{side: [t for t in tracks if t[0] == side] for side in "AB"}}
    pairs = [pair for one, other in ("WA", "AB", "BE") for pair in product(places[one], places[other])]
    ways = {"X": "WABE", "Y": "WABE", "Z": rng.choice(["WABE", "EBAW"])}
    types = [TrainType(name, a, d, (stop(b, True), stop(c, False))) for name, (a, b, c, d) in ways.items()]
    names = rng.choices("XYZ", k=trains)
    return Case(
        name=f"node {seed}",
        operating_hours=1,
        cells=(
            *(Cell(name, "track", tags=(name[0],)) for name in tracks),
            *(Cell(f"C{n}", "throat") for n in range(3)),
        ),
        routes=tuple(route(*ends) for pair in pairs for ends in (pair, pair[::-1])),
        train_types=tuple(types),
        traffic=tuple(Traffic(name, names.count(name)) for name in sorted(set(names))),
        release=rng.choice(["sectional", "sectional", "route"]),
    )


def with_random_margins(case, seed):
    """On top of the locking, or in its place."""
    rng = random.Random(seed)
    names = [route.name for route in case.routes] + ["W-*", "*-E", "*"]
    events = ("arrival", "departure")
    margins = (
        Margin((rng.choice(names),), (rng.choice(names),), rng.randint(-1, 5), *rng.choices(events, k=2))
        for _ in range(rng.randint(2, 12))
    )
    cells = (replace(c, reoccupation_s=rng.choice([0, 1, 3])) if c.kind == "track" else c for c in case.cells)
    routes = tuple(replace(route, locks=()) for route in case.routes) if rng.random() < 0.6 else case.routes
    return replace(case, cells=tuple(cells), routes=routes, margins=tuple(margins))


def frame(rows):
    return pd.DataFrame([row[: len(TIMETABLE_COLUMNS)] for row in rows], columns=list(TIMETABLE_COLUMNS))


def _placements(case, train, type_name, arrivals):
    train_type = case.type_by_name[type_name]
    for path in paths(case, train_type):
        names = [route.name if route else "" for route in path.routes]
        runs = [
            range(route.run_s, route.run_s + (stop.slack_s or 0) + 1)
            for route, stop in zip(path.routes[1:], train_type.stops[1:], strict=False)
        ]
        stays = [
            {*range(stop.min_dwell_s, stop.max_dwell_s + 1), 0 if stop.optional else stop.min_dwell_s}
            for stop in train_type.stops
        ]
        for dwells, taken, time_s in product(product(*stays), product([0], *runs, [0]), arrivals):
            rows = []
            for n, track in enumerate(path.tracks):
                way, time_s = (names[n], track, names[n + 1]), time_s + taken[n] + dwells[n]
                times = time_s - dwells[n], time_s
                rows.append(Row(train, type_name, *way, *times, run_in_s=taken[n], run_out_s=taken[n + 1]))
            yield rows


def _seconds_held(case, rows, buffer_s):
    held = set()
    for _, cell, start, end in train_holds(case, rows):
        if end > start:
            held.update((cell, second) for second in range(int(max(start, -9)), int(min(end, 99)) + buffer_s))
    for route, begin, end in movements(case, rows):
        for border in case.borders:
            for name, time in ((route.origin, begin), (route.destination, end)):
                held.update((name, time + n) for n in range(border.headway_s * (name == border.name)))
    return held


def _trains(case):
    return [(f"{traffic.type}-{n + 1}", traffic.type) for traffic in case.traffic for n in range(traffic.count)]


def _keeps_intervals(case, rows, period_s):
    for traffic in (traffic for traffic in case.traffic if traffic.every_s):
        firsts = {row.train: row.arrival_s for row in reversed(rows) if row.type == traffic.type}
        times = sorted(time % period_s for time in firsts.values()) if period_s else [firsts[t] for t in sorted(firsts)]
        times += [times[0] + period_s] if period_s else []
        if any(abs(b - a - traffic.every_s) > traffic.tolerance_s for a, b in zip(times, times[1:], strict=False)):
            return False
    return True


def _search(case, options, combine, buffer_s, period_s=None):
    """The least cost over one option a train; each is (cost, bit mask of what it holds, rows)."""
    best = math.inf

    def extend(depth, cost, mask, rows):
        nonlocal best
        if depth == len(options):
            if _keeps_intervals(case, rows, period_s) and not violations(
                case, frame(rows), period_s=period_s, buffer_s=buffer_s, whole_mix=True
            ):
                best = cost
            return
        for own_cost, own_mask, own_rows in options[depth]:
            if combine((cost, own_cost)) >= best:
                break
            if not own_mask & mask and not any(too_close(case, _by_train(rows + own_rows), buffer_s, period_s)):
                extend(depth + 1, combine((cost, own_cost)), mask | own_mask, rows + own_rows)

    extend(0, 0 if combine is sum or period_s else -math.inf, 0, [])
    return best


def _by_train(rows):
    return {row.train: [other for other in rows if other.train == row.train] for row in rows}


def _mask(held, bits):
    return sum(1 << bits.setdefault(item, len(bits)) for item in held)


def brute_force(case, objective="occupation", buffer_s=0):
    """The optimum among timetables whose trains arrive within the horizon; infinity if there is none."""
    bits, options = {}, []
    for train, type_name in _trains(case):
        own = []
        for first in _placements(case, train, type_name, [0]):
            base = objective_value(case, frame(first), objective)
            later = [row._replace(arrival_s=row.arrival_s + 1, departure_s=row.departure_s + 1) for row in first]
            slope = objective_value(case, frame(later), objective) - base
            window = next((window for window in case.windows if window.train == train), None)
            earliest = max(0, *(-hold.start_s for hold in train_holds(case, first) if hold.start_s > -math.inf), 0)
            earliest = max(earliest, window.earliest_arrival_s if window else 0)
            latest = window.latest_arrival_s if window and window.latest_arrival_s is not None else HORIZON_S
            for t in range(earliest, latest + 1):
                rows = [row._replace(arrival_s=row.arrival_s + t, departure_s=row.departure_s + t) for row in first]
                own.append((base + slope * t, _mask(_seconds_held(case, rows, buffer_s), bits), rows))
        options.append(sorted(own))
    return _search(case, options, max if objective == "occupation" else sum, buffer_s)


def brute_force_period(case, buffer_s=0):
    for period_s in range(1, HORIZON_S + 1):
        bits, options = {}, []
        for number, (train, type_name) in enumerate(_trains(case)):
            own = []
            for rows in _placements(case, train, type_name, range(9, 9 + (period_s if number else 1))):
                held = _seconds_held(case, rows, buffer_s)
                folded = {(cell, second % period_s) for cell, second in held}
                if len(folded) == len(held):
                    own.append((0, _mask(folded, bits), rows))
            options.append(own)
        if _search(case, options, max, buffer_s, period_s) == 0:
            return period_s
    return math.inf
