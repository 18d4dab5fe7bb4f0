"""Movements, named by their two ends: those that a timetable makes, and those that can be made at once."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.capacity.plan.answer import Plan
from capkit.layout.route_pairs import conflicts
from capkit.station.case import Case, Route
from capkit.station.rules.margins import margins_of

_AS_THEY_ARE: Mapping[str, str] = {}


def movement(route: Route, old_names: Mapping[str, str] = _AS_THEY_ARE) -> str:
    return " to ".join(old_names.get(end, end) for end in (route.origin, route.destination))


def routes_taken(result: Compression | Plan) -> list[Route]:
    if result.timetable is None:
        return []
    names = [*result.timetable.drop_duplicates("train")["route_in"], *result.timetable["route_out"]]
    return [result.case.route_by_name[name] for name in names if name]


def at_once(case: Case, old_names: Mapping[str, str] = _AS_THEY_ARE) -> pd.DataFrame:
    """For each two movements, whether some routes for them share no cell or track, and have no margin."""
    barred = conflicts(case).to_numpy(copy=True)
    if case.has_planning_rules:
        margins, number = margins_of(case), {name: place for place, name in enumerate(case.route_by_name)}
        of_move = np.array([number[move.route] for move in margins.movements])
        tracks = np.array([move.track for move in margins.movements])
        firsts, seconds = np.nonzero(margins.conflict | (tracks[:, None] == tracks))
        barred[of_move[firsts], of_move[seconds]] = True
    routes = pd.get_dummies([movement(route, old_names) for route in case.routes], dtype=float)
    free = routes.to_numpy().T @ ~barred @ routes.to_numpy()
    return pd.DataFrame(free > 0, index=routes.columns, columns=routes.columns)
