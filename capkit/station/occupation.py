"""How busy each cell and each area is in a timetable."""

import pandas as pd

from capkit.station.case import Case
from capkit.station.node.stations import areas_of, stations_of


def by_cell(case: Case, holds: pd.DataFrame, span_s: float, repeats: bool = False) -> pd.DataFrame:
    """`cell, kind, area, busy_s, share` of each cell in use, where `share` is of `span_s`.

    A cell with no area is in that of its kind. With several stations, areas go by station, and there is a `station`.
    """
    holds = counted_once(case, holds, span_s if repeats else None)
    busy_s = (holds["end_s"] - holds["start_s"]).groupby(holds["cell"]).sum()
    stations = stations_of(case)
    areas = areas_of(case, stations)
    used = (cell for cell in case.cells if cell.name in case.cells_in_use or cell.name in busy_s)
    rows = [(c.name, c.kind, areas[c.name], int(busy_s.get(c.name, 0))) for c in used]
    cells = pd.DataFrame(rows, columns=["cell", "kind", "area", "busy_s"])
    cells = cells.assign(share=cells["busy_s"] / max(span_s, 1))
    return cells.assign(station=[stations.get(name, "") for name in cells["cell"]]) if stations else cells


def counted_once(case: Case, holds: pd.DataFrame, period_s: float | None) -> pd.DataFrame:
    """Where trains stand together, each hold is cut to the time that those before it leave."""
    if not (is_shared := holds["cell"].isin(case.shared_tracks)).any():
        return holds
    own = holds[is_shared]
    own = within_one_period(own, period_s).sort_values("start_s")
    taken_until = own.groupby("cell")["end_s"].cummax().groupby(own["cell"]).shift()
    start_s = own["start_s"].mask(taken_until > own["start_s"], taken_until).clip(upper=own["end_s"])
    return pd.concat([holds[~is_shared], own.assign(start_s=start_s)], ignore_index=True)


def within_one_period(spans: pd.DataFrame, period_s: float | None) -> pd.DataFrame:
    """The spans from `start_s` to `end_s`, within the period if there is one. One that crosses its end becomes two."""
    if not period_s:
        return spans
    start_s = spans.start_s % period_s
    end_s = start_s + (spans.end_s - spans.start_s).clip(upper=period_s)
    rest = spans.assign(start_s=0, end_s=end_s - period_s)[end_s > period_s]
    return pd.concat([spans.assign(start_s=start_s, end_s=end_s.clip(upper=period_s)), rest], ignore_index=True)


def by_area(cells: pd.DataFrame) -> pd.DataFrame:
    """`area, busiest_cell, busy_s, share` of its busiest cell, and `mean_share` over all its cells."""
    areas = cells.groupby("area", sort=False)
    busiest = cells.loc[areas["busy_s"].idxmax(), ["area", "cell", "busy_s", "share"]]
    busiest = busiest.rename(columns={"cell": "busiest_cell"}).reset_index(drop=True)
    return busiest.assign(mean_share=areas["share"].mean().to_numpy())
