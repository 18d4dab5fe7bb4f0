"""The model of Liao and Mu, with its variables under the names of a planner's trains, tracks and routes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

from capkit.capacity.compress.study import compress
from capkit.capacity.pyomo_model.services import Services
from capkit.core.budget import Budget
from capkit.core.errors import InputError, require_whole
from capkit.core.files.cases import load_station
from capkit.core.limits import MOST_SECONDS
from capkit.scheduling.models.disjunctive import Disjunctive
from capkit.scheduling.problem import NEVER
from capkit.scheduling.station_problem import StationProblem, station_problem
from capkit.station.case import Case

_MOST_TRAINS = 400  # the model grows with the square of the trains
_STARTING_EFFORT = 0.1


@dataclass(frozen=True)
class Origin:
    """What a model was built from. Every train of `mapped` has its name."""

    case: Case
    mapped: StationProblem
    buffer_s: int
    horizon_s: int
    assumed: tuple[str, ...]

    def __deepcopy__(self, _: object) -> Origin:
        """It never changes, so a clone of the model shares it."""
        return self


def station_model(
    case: Case | str | Path,
    *,
    scheme: str | None = None,
    release: str | None = None,
    objective: str = "occupation",
    cyclic: bool | None = None,
    buffer_s: int = 0,
    fixed_times: bool = True,
    horizon_s: int | None = None,
) -> pyo.ConcreteModel:
    """The problem that `compress` solves, as a Pyomo model. Add linear constraints, then call `solve_model`.

    It has `trains`, `arrival_s[train]`, `departure_s[train]`, `on_track[train, track]`, `on_route[train, route]` and
    `span`, the occupation or the period. "IC-2" is the second train of type IC to arrive. Portions that split and join
    are one of the `trains`, under the first one's name.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        scheme: By default the case's first.
        release: "sectional" or "route". By default the case's.
        objective: "occupation", "ends" or "begins-and-ends".
        cyclic: Whether the timetable repeats, each train on one track. By default, if the case has a period.
        buffer_s: The least time between two trains' holds of a cell.
        fixed_times: False sets the case's intervals, clock minutes, relations and windows aside.
        horizon_s: No longer timetable is considered.
    """
    whole = load_station(case)
    if whole.trains > _MOST_TRAINS:
        raise InputError(f"A Pyomo model takes at most {_MOST_TRAINS} trains, not {whole.trains:,}. Use compress.")
    options: dict[str, Any] = {"scheme": scheme, "release": release, "objective": objective, "buffer_s": buffer_s}
    start = compress(whole, effort=_STARTING_EFFORT, cyclic=cyclic, fixed_times=fixed_times, **options)
    station = start.case
    mapped = _with_names(station_problem(station, objective, cyclic=start.cyclic, buffer_s=start.buffer_s))
    problem = mapped.problem
    if horizon_s is None:
        # Each further period within the horizon costs a binary for every two holds.
        cyclic_s = 2 * start.occupation_s if start.occupation_s else problem.longest_needed
        once_s = max(problem.longest_needed, round(station.operating_s), start.occupation_s or 0)
        horizon_s = cyclic_s if start.cyclic else once_s
    horizon_s = require_whole("horizon_s", horizon_s, least=1, most=MOST_SECONDS)
    # A constraint can only lengthen the timetable, so the bound without it still holds.
    least_s = int(start.bound or 1) if objective == "occupation" else 0
    if horizon_s < least_s:
        raise InputError(f"horizon_s is {horizon_s:,}, but these trains are proven to need {least_s:,} s.")

    built = Disjunctive(problem, least_s, horizon_s, Budget())
    if start.timetable is not None:
        built.offer(replace(mapped.sketch(start.timetable, start.period_s, start.buffer_s), value=NEVER))
    model = built.model
    model.time.domain = model.span.domain = pyo.Integers
    Services(model, station, mapped)
    _name_the_variables(model, station, mapped)
    model.name, model.origin = station.name, Origin(station, mapped, start.buffer_s, horizon_s, start.assumed)
    return model


def _with_names(mapped: StationProblem) -> StationProblem:
    """Number each type's unnamed trains in the order that the model makes them arrive."""
    numbers = mapped.unused_names()
    kinds = (train.kind for train in mapped.problem.trains)
    return replace(mapped, names=tuple(name or next(numbers[k]) for name, k in zip(mapped.names, kinds, strict=True)))


def _name_the_variables(model: pyo.ConcreteModel, case: Case, mapped: StationProblem) -> None:
    index = {name: train for train, name in enumerate(mapped.names)}
    alternatives = {name: mapped.problem.kinds[mapped.problem.trains[train].kind] for name, train in index.items()}

    def takes_a_path(train: str, wanted: Callable[[Any], bool]) -> Any:
        return sum(model.takes[index[train], n] for n, taken in enumerate(alternatives[train]) if wanted(taken.label))

    model.trains = pyo.Set(initialize=mapped.names)
    model.arrival_s = pyo.Expression(model.trains, rule=lambda _, train: model.time[index[train], 0])
    model.departure_s = pyo.Expression(
        model.trains, rule=lambda _, train: model.time[index[train], len(alternatives[train][0].waits)]
    )
    model.on_track = pyo.Expression(
        model.trains,
        case.tracks,
        rule=lambda _, train, track: takes_a_path(train, lambda path: any(s.track == track for s in path.stays)),
    )
    model.on_route = pyo.Expression(
        model.trains,
        list(case.route_by_name),
        rule=lambda _, train, route: takes_a_path(train, lambda path: any(move.route == route for move in path.moves)),
    )
