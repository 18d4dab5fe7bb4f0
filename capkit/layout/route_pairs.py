"""Which routes bar each other, and for how long."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from capkit.core.files.cases import load_station
from capkit.station.case import Case, Route


def headways(case: Any) -> pd.DataFrame:
    """The least seconds from the begin of the row's movement to the begin of the column's, made by another train.

    `case` is a station case with routes: a folder, a workbook, an example's name, a loaded case or an answer of
    `routes`. An entry is empty where the two share no cell, or no scheme. The row's train goes first over every shared
    cell. Its dwell is not counted: where the shared cell is the track at which it arrives, add the time until it has
    left again.
    """
    case = load_station(case)
    holds = defaultdict(list)
    for route in case.routes:
        for cell, start_s, end_s in route_holds(case, route):
            holds[cell].append((route.name, start_s, end_s))
    least, names = least_apart(case, case.route_by_name, holds.values()), list(case.route_by_name)
    return pd.DataFrame(least, index=pd.Index(names, name="first"), columns=pd.Index(names, name="second"))


def least_apart[Key](
    case: Case, routes: Mapping[Key, Route], holds: Iterable[Iterable[tuple[Key, int, int]]]
) -> np.ndarray:
    """The least seconds from the row's movement to the column's, or NaN where they share no cell or no scheme.

    `routes` has the route of each movement. `holds` has, for each cell, who holds it from when until when.
    """
    number = {key: index for index, key in enumerate(routes)}
    least = np.full((len(routes),) * 2, np.nan)
    for own in holds:
        holders, starts, ends = np.array([(number[key], start_s, end_s) for key, start_s, end_s in own]).T
        block = np.ix_(holders, holders)
        least[block] = np.fmax(least[block], ends[:, None] - starts[None, :])
    if case.schemes and routes:
        has = np.array([[not r.schemes or s in r.schemes for s in case.schemes] for r in routes.values()])
        least[~(has @ has.T)] = np.nan
    return least


def conflicts(case: Any) -> pd.DataFrame:
    """Whether two routes share a cell, and so cannot be set at once. `case` is as for `headways`."""
    return headways(case).notna()


def route_holds(case: Case, route: Route) -> list[tuple[str, int, int]]:
    """Each cell that a movement holds, from and until when, counted from its begin, under the case's release rule."""
    latest = max((lock.after_s for lock in route.locks if lock.cell != route.origin), default=0)
    holds = []
    for lock in route.locks:
        after_s = latest if case.release == "route" and lock.cell != route.origin else lock.after_s
        # A hold of no length bars nothing, but the train stays on its track.
        if route.run_s + after_s > -lock.before_s or lock.cell in (route.origin, route.destination):
            holds.append((lock.cell, -lock.before_s, route.run_s + after_s))
    return holds
