"""The design code's utilisation formulas (TB 10621-2014) and Potthoff's method, beside the compression."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from capkit.layout.route_pairs import least_apart, route_holds
from capkit.station.case import Case
from capkit.station.holds import movements, rows_by_train
from capkit.station.occupation import counted_once
from capkit.timetables.assess.consumption import Area, Rates, busiest

COLUMNS = ["area", "method", "period", "period_s", "trains", "utilisation", "capacity"]


def methods(
    case: Case, timetable: pd.DataFrame, holds: pd.DataFrame, areas: pd.DataFrame, hours: pd.DataFrame, rates: Rates
) -> pd.DataFrame:
    """A utilisation of 1 is each method's own limit, and `capacity` the trains in the period that would reach it."""
    uses = Counter(route.name for rows in rows_by_train(timetable).values() for route, _, _ in movements(case, rows))
    rows = []
    for area in rates.areas:
        held = holds[holds["cell"].isin(area.cells)]
        if held.empty:
            continue
        found = [*_compression(area, areas, hours, case.available_s), *_design_code(case, area, held, rates)]
        scaled = [(*row, row[-2] / row[-1] if row[-1] else math.nan) for row in found]
        if area.kind == "throat":
            trains = held["train"].nunique()
            utilisation, growth = potthoff(case, area.cells, uses, case.available_s)
            scaled.append(("Potthoff", "day", case.available_s, trains, utilisation, trains * growth))
        rows += [(area.name, *row) for row in scaled]
    table = pd.DataFrame(rows, columns=COLUMNS)
    table["period_s"] = table["period_s"].astype(float).round().astype(int)
    return table.assign(capacity=np.floor(table["capacity"].astype(float) + 0.5).astype("Int64"))


Estimate = tuple[str, str, float, int, float]


def _compression(area: Area, areas: pd.DataFrame, hours: pd.DataFrame, time_s: float) -> Iterator[Estimate]:
    for period, period_s, table in (("day", time_s, areas), ("peak", min(time_s, 3600), hours)):
        if row := busiest(table[table["area"] == area.name]):
            yield "UIC 406", period, period_s, row["trains"], row["consumption"]


def _design_code(case: Case, area: Area, held: pd.DataFrame, rates: Rates) -> Iterator[Estimate]:
    """A throat is as busy as its busiest cell. Tracks are pooled, as if any train could use any of them."""
    once = counted_once(case, held, case.period_s)
    tracks = [name for name in area.cells if name in case.tracks and name in case.cells_in_use]
    groups = [once[once["cell"].isin(tracks)]] if tracks else [group for _, group in once.groupby("cell")]
    usable = max(1, len(tracks)) * (1 - rates.waste)
    free_share = 1 if tracks else 1 - rates.fixed_s / case.operating_s
    busy_s = max((group["end_s"] - group["start_s"]).sum() for group in groups)
    yield (
        "design code",
        "day",
        case.available_s,
        held["train"].nunique(),
        busy_s / (case.available_s * free_share * usable),
    )
    if case.period_s and case.period_s <= rates.peak_s:
        return
    peak_s, from_s = max(_peak(group, rates.peak_s) for group in groups)
    # A train that is partly in the peak counts by the share of its time there, as its holds do.
    inside_s = (held["end_s"].clip(upper=from_s + rates.peak_s) - held["start_s"].clip(lower=from_s)).clip(lower=0)
    shares = inside_s.groupby(held["train"]).sum() / (held["end_s"] - held["start_s"]).groupby(held["train"]).sum()
    yield "design code", "peak", rates.peak_s, round(shares.sum()), peak_s / (rates.peak_s * free_share * usable)


def _peak(held: pd.DataFrame, length_s: float) -> tuple[float, float]:
    """The most seconds held in any window of this length, and when that window begins."""
    starts, ends = np.sort(held["start_s"]), np.sort(held["end_s"])
    moments = np.sort(np.concatenate([starts, ends]))
    holding = np.searchsorted(starts, moments) - np.searchsorted(ends, moments)  # just before each moment
    held_s = np.cumsum(holding * np.diff(moments, prepend=0))
    begins = np.concatenate([starts, ends - length_s, [0]])
    busy_s = np.interp(begins + length_s, moments, held_s) - np.interp(begins, moments, held_s)
    return float(busy_s.max()), float(begins[busy_s.argmax()])


def potthoff(case: Case, cells: tuple[str, ...], uses: Counter[str], period_s: float) -> tuple[float, float]:
    """The utilisation of these cells, and the factor by which the traffic could grow before that reaches 1."""
    holds, routes = defaultdict(list), {}
    for name in uses:
        spans = [span for span in route_holds(case, case.route_by_name[name]) if span[0] in cells]
        for cell, start_s, end_s in spans:
            first_s = min(start for _, start, _ in spans)
            holds[cell].append((name, start_s - first_s, end_s - first_s))
            routes[name] = case.route_by_name[name]
    barred_s = least_apart(case, routes, holds.values()).clip(min=0)
    counts = np.array([uses[name] for name in routes])
    pairs = np.outer(counts, counts) * ~np.isnan(barred_s)
    parallel = counts.sum() ** 2 / pairs.sum()
    busy = np.nansum(pairs * barred_s) / counts.sum() / period_s
    waiting = np.nansum(pairs * barred_s**2) / (2 * period_s) / parallel / period_s
    # Occupation grows with the traffic, and delay with its square.
    return float(busy + waiting), float(2 / (busy + math.sqrt(busy**2 + 4 * waiting)))
