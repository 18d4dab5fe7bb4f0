"""Which routes bar each other, and for how long."""

from collections import defaultdict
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
    least = np.full((len(case.routes),) * 2, np.nan)
    users: dict[str, list[tuple[int, int, int]]] = defaultdict(list)
    for index, route in enumerate(case.routes):
        for cell, start, end in route_holds(case, route):
            users[cell].append((index, start, end))
    for holds in users.values():
        routes, starts, ends = np.array(holds).T
        block = np.ix_(routes, routes)
        least[block] = np.fmax(least[block], ends[:, None] - starts[None, :])
    if case.schemes:
        has = np.array([[not r.schemes or s in r.schemes for s in case.schemes] for r in case.routes], dtype=bool)
        has = has.reshape(len(case.routes), len(case.schemes))
        least[~(has @ has.T)] = np.nan
    names = [route.name for route in case.routes]
    return pd.DataFrame(least, index=pd.Index(names, name="first"), columns=pd.Index(names, name="second"))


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
