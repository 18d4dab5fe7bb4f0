"""From a sweep's keywords to its points. Cases are varied here, in the caller's process, so any function will do."""

import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.capacity.compress.study import as_asked
from capkit.capacity.works import without_works
from capkit.core.errors import InputError, did_you_mean
from capkit.core.files.cases import kind_of
from capkit.corridor.case import LineCase
from capkit.station import variations
from capkit.station.case import Case
from capkit.station.mixes import read_mixes
from capkit.station.validation import validate_for_solving

MOST_POINTS = 10_000


def _with_border_headways(case: Case, headway_s: int | Mapping[str, int]) -> Case:
    if not isinstance(headway_s, Mapping):
        return case.with_border_headway(headway_s)
    for border, seconds in headway_s.items():
        case = case.with_border_headway(seconds, [border])
    return case


# In the order in which they are applied. The user's `change` comes after them, and the scheme is picked last.
_CHANGES: dict[str, dict[str, Callable[[Any, Any], Any]]] = {
    "station": {
        "fixed_times": as_asked,
        "turnback_types": variations.with_turnback_types,
        "traffic": Case.with_traffic,
        "trains": variations.with_trains,
        "turnback_share": variations.with_turnback_share,
        "dwell_s": variations.with_dwell_time,
        "dwell_factor": variations.with_dwell_factor,
        "turnback_s": variations.with_turnback_time,
        "headway_factor": Case.with_headway_factor,
        "border_headway_s": _with_border_headways,
        "closed_tracks": Case.with_tracks_closed,
        "release": Case.with_release,
    },
    "line": {"top_class_share": LineCase.with_top_class_share, "speed_difference_kmh": LineCase.with_speed_difference},
}
_OPTIONS = {
    "station": ("buffer_s", "cyclic", "periods", "objective", "method", "seed"),
    "line": ("max_deviation", "method", "seed"),
}
_FIGURES = ("value", "bound", "status", "gap", "capacity", "capacity_bound", "occupation_s", "occupation_rate")
RESULT_COLUMNS = {
    "station": (*_FIGURES, "trains", "bottleneck", "trains_an_hour", "fixed", "any_periods_bound"),
    "line": ("value", "bound", "status", "gap", "capacity", "utilisation", "deviation_min", "trains"),
}


@dataclass(frozen=True)
class Factor:
    """`levels` pairs each value with its label in the table. A factor that is not `swept` has one, and no column."""

    levels: list[tuple[Any, Any]]
    swept: bool


@dataclass
class Point:
    """Points with the same `family` differ in their scheme alone. Once solved, a station's has its `result`."""

    labels: dict[str, Any]
    family: tuple[int, ...]
    options: dict[str, Any]
    case: Any = None
    fault: BaseException | None = None
    result: Compression | None = None
    figures: dict[str, Any] = field(default_factory=dict)

    @property
    def is_solved(self) -> bool:
        return self.result is not None or bool(self.figures)


def read_factors(case: Any, given: Mapping[str, Any]) -> dict[str, Factor]:
    kind = kind_of(case)
    if kind not in _CHANGES:
        raise InputError("A sweep takes a station or a line. For a terminal, use terminal_tradeoff.")
    factors = {name: _factor(name, value) for name, value in given.items() if value is not None}
    known = _known(kind)
    functions = [function for _, function in factors["change"].levels] if "change" in factors else []
    if not all(map(callable, functions)):
        raise InputError("change must be a function from a case to a case, or a list or dict of them.")
    for name in (name for name in factors if name not in known):
        if not functions or not all(_takes(function, name) for function in functions):
            raise InputError(
                f'A sweep of a {kind} has no factor "{name}".{did_you_mean(name, known)} Its factors are '
                f"{', '.join(known)}, and any keyword that your change function takes."
            )
        if name in (*RESULT_COLUMNS[kind], "error", "gain", "gain_low", "gain_high"):
            raise InputError(f'"{name}" is a column of the results. Give your factor another name.')
    if (count := math.prod(len(factor.levels) for factor in factors.values())) > MOST_POINTS:
        raise InputError(f"The sweep has {count:,} points; the limit is {MOST_POINTS:,}.")
    return factors


def points(case: Any, factors: Mapping[str, Factor]) -> Iterator[Point]:
    """Every combination, the last factor changing fastest."""
    for places in product(*(range(len(factor.levels)) for factor in factors.values())):
        chosen = {name: factor.levels[place] for (name, factor), place in zip(factors.items(), places, strict=True)}
        values = {name: value for name, (_, value) in chosen.items() if value is not None}
        point = Point(
            labels={name: label for name, (label, _) in chosen.items() if factors[name].swept},
            family=tuple(place for name, place in zip(factors, places, strict=True) if name != "scheme"),
            options={name: values[name] for name in _OPTIONS[kind_of(case)] if name in values},
        )
        own = {name: value for name, (_, value) in chosen.items() if name not in _known(kind_of(case))}
        try:
            point.case = _varied(case, values, own)
            if "trains" in point.labels and point.case.couplings:  # whole formations may be a few trains more
                point.labels["trains"] = point.case.trains
        except Exception as fault:  # The user's function may raise anything.
            point.fault = fault
        yield point


def _known(kind: str) -> list[str]:
    return [*_CHANGES[kind], *(["scheme"] if kind == "station" else []), *_OPTIONS[kind], "change"]


def _varied(case: Any, values: Mapping[str, Any], own: Mapping[str, Any]) -> Any:
    for name, change in _CHANGES[kind_of(case)].items():
        if name in values:
            case = change(case, values[name])
    if "change" in values:
        changed = values["change"](case, **own)
        if not isinstance(changed, type(case)):
            raise InputError(f"change must return the changed case, but returned {type(changed).__name__}.")
        case = changed
    if isinstance(case, Case):
        case = without_works(case).with_scheme(values.get("scheme"))
        validate_for_solving(case)
    return case


def _factor(name: str, given: Any) -> Factor:
    if name == "traffic" and isinstance(given, str | PathLike | pd.DataFrame):
        given = read_mixes(given)
    if isinstance(given, Mapping) and (name == "change" or any(isinstance(v, Mapping) for v in given.values())):
        levels = list(given.items())
    elif isinstance(given, str | Mapping) or not isinstance(given, Iterable) or name == "turnback_types":
        return Factor([(None, _native(given))], swept=False)
    else:
        values = sorted(given, key=str) if isinstance(given, set | frozenset) else given
        levels = [(_label(value, number), value) for number, value in enumerate(map(_native, values), 1)]
    if not levels:
        raise InputError(f"{name} has no values to sweep over.")
    return Factor(levels, swept=True)


def _native(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _label(value: Any, number: int) -> Any:
    if callable(value):
        name = getattr(value, "__name__", "")
        return name if name.isidentifier() else f"change {number}"
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {item}" for key, item in value.items()) or "none"
    if isinstance(value, list | tuple | set | frozenset):
        return " ".join(map(str, value if isinstance(value, list | tuple) else sorted(value, key=str))) or "none"
    return value


def _takes(function: Callable[..., Any], keyword: str) -> bool:
    try:
        inspect.signature(function).bind_partial(None, **{keyword: None})
    except TypeError:
        return False
    return True
