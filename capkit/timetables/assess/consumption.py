"""Capacity consumption after UIC 406: each area compressed on its own, over the day and hour by hour."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from capkit.core.errors import InputError, did_you_mean, require_number
from capkit.scheduling.cycles import some_cells, some_trains
from capkit.scheduling.problem import Problem, Solution
from capkit.station import occupation
from capkit.station.case import HOUR_S, Case
from capkit.timetables.assess.orders import kept_cycle

_LIMITS = {"throat": 0.7, "track": 0.5}  # within the ranges commonly quoted from UIC 406 (2013)
_NUMBERS = {"waste": (0.25, 0, 0.99), "fixed_s": (0, 0, math.inf), "peak_s": (HOUR_S, 60, 24 * HOUR_S)}
_COLUMNS = ["area", "kind", "trains", "occupation_s", "occupancy", "limit", "consumption"]


@dataclass(frozen=True)
class Area:
    name: str
    kind: str  # "track" if it has one, else "throat"
    cells: tuple[str, ...]
    limit: float


@dataclass(frozen=True)
class Rates:
    """The [assessment] table of case.toml."""

    areas: tuple[Area, ...]
    waste: float
    fixed_s: float
    peak_s: float


def read_rates(case: Case, given: Mapping[str, Any]) -> Rates:
    """What is `given`, and not None, goes before the case's settings."""
    stored = case.settings.get("assessment", {})
    for key in stored.keys() - {"limits", *_NUMBERS}:
        raise InputError(f'[assessment] has no setting "{key}". Its settings are: limits, {", ".join(_NUMBERS)}.')
    values = {**stored, **{key: value for key, value in given.items() if value is not None}}
    numbers = {key: require_number(key, values.get(key, usual), *ends) for key, (usual, *ends) in _NUMBERS.items()}
    if numbers["fixed_s"] >= case.operating_s:
        raise InputError(f"fixed_s is {numbers['fixed_s']:g}, but must be less than the operating time.")
    cells = occupation.by_cell(case, pd.DataFrame({"cell": [], "start_s": [], "end_s": []}), 1)
    known = [*_LIMITS, *cells["area"].unique()]
    layers = [_limits(source.get("limits"), known) for source in (given, stored)] + [_LIMITS]
    areas = []
    for name, members in cells.groupby("area", sort=False):
        kind = "track" if (members["kind"] == "track").any() else "throat"
        limit = next(layer[key] for layer in layers for key in (str(name), kind) if key in layer)
        areas.append(Area(str(name), kind, tuple(members["cell"]), limit))
    return Rates(tuple(areas), **numbers)


def _limits(given: object, known: list[str]) -> dict[str, float]:
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise InputError(f'limits is {given!r}, but must give shares by area or kind, such as {{"throat": 0.6}}.')
    for name in given.keys() - set(known):
        raise InputError(
            f'limits names "{name}", which is no area, nor "throat" or "track".{did_you_mean(name, known)}'
        )
    return {name: require_number(f'the limit of "{name}"', v, most=1, above=True) for name, v in given.items()}


def tables(
    case: Case, problem: Problem, sketch: Solution, given_s: Any, rates: Rates
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By area, and by hour and area. A train counts in the hour of its first arrival, and empty hours are left out.

    Each kind has one path. A pattern that repeats within the hour has one hour: that of its first train.
    """
    period_s = case.period_s
    by_area = _rows(problem, sketch, rates, case.available_s, period_s)
    hours = np.array([_first_moment(problem, train, times) for train, times in enumerate(given_s)]) // HOUR_S
    if period_s and period_s <= HOUR_S:
        by_hour = [(int(hours.min()), *row) for row in by_area]
    else:
        hours = hours.min() + (hours - hours.min()) % math.ceil(period_s / HOUR_S) if period_s else hours
        by_hour = [
            (hour, *row)
            for hour in np.unique(hours).tolist()
            for row in _rows(*some_trains(problem, sketch, np.flatnonzero(hours == hour)), rates, HOUR_S, None)
        ]
    return pd.DataFrame(by_area, columns=_COLUMNS), pd.DataFrame(by_hour, columns=["hour", *_COLUMNS])


def _first_moment(problem: Problem, train: int, times: Any) -> int:
    """A train that is there from the start counts when it leaves."""
    return int(times[0] if problem.kinds[problem.trains[train].kind][0].label.moves[0].route else times[1])


def busiest(table: pd.DataFrame) -> dict[Any, Any] | None:
    """The row of greatest consumption."""
    known = table.dropna()
    return known.nlargest(1, "consumption").to_dict("records")[0] if len(known) else None


def empty_tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    return pd.DataFrame(columns=_COLUMNS), pd.DataFrame(columns=["hour", *_COLUMNS])


def _rows(
    problem: Problem, sketch: Solution, rates: Rates, time_s: float, period_s: int | None
) -> list[tuple[Any, ...]]:
    rows = []
    for area in rates.areas:
        cells = {cell for cell, name in enumerate(problem.cells) if name in area.cells}
        part = some_cells(problem, cells, dwells=area.kind == "track")
        trains = sum(bool(part.kinds[train.kind][0].holds) for train in part.trains)
        found = kept_cycle(part, sketch, period_s, at_any_cost=True)
        occupation_s = math.nan if found is None else found.period_s
        occupancy = occupation_s / time_s
        rows.append((area.name, area.kind, trains, occupation_s, occupancy, area.limit, occupancy / area.limit))
    return rows
