"""Change one thing at a time, about one full compression of the case as it stands."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from typing import Any

import pandas as pd

from capkit.capacity.compress.answer import Compression
from capkit.capacity.compress.fixed import forcing_stretch
from capkit.capacity.works import no_works
from capkit.core.answer import Answer
from capkit.core.brief import Brief, Figure, bracketed
from capkit.core.budget import Budget
from capkit.core.errors import InputError, require_number
from capkit.core.files.cases import load_station
from capkit.decisions.compare.study import layouts
from capkit.decisions.side_by_side import compress_together, questions_of
from capkit.decisions.sweep.cache import Cache
from capkit.decisions.sweep.names import FACTOR_NAMES
from capkit.decisions.sweep.points import points, read_factors
from capkit.decisions.sweep.study import runner, share_between, solve_grids, table_of
from capkit.station.case import Case
from capkit.station.variations import without_fixed_times
from capkit.station.wording.case import subject, time_of


def sensitivity(
    case: Any,
    schemes: Sequence[str] | None = None,
    *,
    point_effort: float = 0.1,
    time_limit: float | None = None,
    effort: float = 1.0,
    seed: int = 0,
    progress: bool | None = None,
    cache: bool | str | PathLike[str] = True,
    workers: int | None = None,
    client: Any = None,
    **factors: Any,
) -> Sensitivity:
    """Sweep each of the `factors` by itself, in each scheme, and rank them by their proven effect on the capacity.

    The case as it stands is compressed in full. Every point starts from that, and all share timetables and bounds.
    Fixed times that would set the occupation are set aside.

    Args:
        case: A station case: a folder, a workbook, an example's name or a loaded case.
        schemes: The schemes to try. By default, all.
        point_effort: Each point's work, as a share of that of the full compression.
        time_limit: Seconds for each factor, and for the case as it stands. With none, the work is fixed.
        effort: A factor on that fixed work.
        seed: The seed of the searches.
        progress: Whether to show a progress bar. By default, only in a terminal or a live notebook.
        cache: Where finished points are kept: a folder, True for the user's cache folder, or False.
        workers: How many local processes to run points on, or 0 for this one. By default, one for two cores.
        client: A Dask client, on whose cluster the points then run.
        **factors: Factors of `sweep`, each with a list of values.
    """
    budget, store, run = Budget(time_limit, seed, effort), Cache(cache), runner(workers, client)
    work = require_number("point_effort", point_effort, most=1, above=True) * budget.effort
    whole, notes = load_station(case), []
    if not factors:
        raise InputError("Give at least one factor with a list of values, such as headway_factor=[0.8, 1.2].")
    if stretch := forcing_stretch(questions_of(list(layouts(whole, schemes, None).values()))[0]):
        whole = without_fixed_times(whole)
        notes.append(stretch.set_aside())
    stations = layouts(whole, schemes, None)
    common = {"scheme": list(stations) if whole.schemes else None, "seed": budget.seed}
    grids = {}
    for name, values in factors.items():
        read = read_factors(whole, {name: values} | common)
        if name in common or name not in read or not read[name].swept:
            raise InputError(f"{name} must be a factor with a list of values to try.")
        grids[name] = list(points(whole, read))

    base = compress_together(list(stations.values()), budget, progress=progress)
    if not budget.interrupted:
        budgets = [(grid, Budget(time_limit and time_limit / len(grid), seed, work)) for grid in grids.values()]
        solve_grids(budgets, store, run, progress, starts={result.scheme: result for result in base})
    base = share_between(list(grids.values()), base)
    return Sensitivity(
        case=whole,
        results=dict(zip(stations, base, strict=True)),
        sweeps={name: table_of(grid, whole) for name, grid in grids.items()},
        notes=tuple(notes),
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Sensitivity(Answer):
    """`sweeps` has a table for each factor, and `results` each scheme as it stands. `case` is what was varied."""

    case: Case
    results: dict[str, Compression]
    sweeps: dict[str, pd.DataFrame]
    notes: tuple[str, ...] = ()

    @property
    def _first(self) -> Compression:
        return next(iter(self.results.values()))

    @cached_property
    def reach(self) -> pd.DataFrame:
        """For each factor, the capacities found in the first scheme, and the part of their spread that is proven."""
        rows = []
        for name, table in self.sweeps.items():
            own = table[table["scheme"] == self._first.scheme] if self._first.scheme else table
            if own["capacity"].notna().any():
                least, most, lowest_bound = own["capacity"].min(), own["capacity"].max(), own["capacity_bound"].min()
                proven = most - lowest_bound if most > lowest_bound else 0
                factor, _, unit = FACTOR_NAMES.get(name, name).removesuffix(")").partition(" (")
                low, high = (
                    f"{own[name][row]} {unit}".strip() for row in (own["capacity"].idxmin(), own["capacity"].idxmax())
                )
                rows.append((factor, int(least), low, int(most), high, int(proven)))
        columns = ["factor", "least_capacity", "least_at", "greatest_capacity", "greatest_at", "proven_difference"]
        table = pd.DataFrame(rows, columns=columns)
        return table.sort_values("proven_difference", ascending=False, kind="stable", ignore_index=True)

    def brief(self) -> Brief:
        first, rows = self._first, self.reach.to_dict("records")
        finding, advice = (
            "none of the changes tried is proven to change the capacity",
            "Try greater changes, or search for longer.",
        )
        if rows and rows[0]["proven_difference"]:
            factor = rows[0]["factor"].lower()
            finding = f"of the changes tried, that to the {factor} matters most"
            advice = f"Check your figures for the {factor} first, and look there for more trains."
        figures = (
            [bracketed(f"Trains {time_of(first.case)}", first.capacity, first.capacity_bound)] if first.capacity else []
        )
        for row in rows:
            span = "{least_capacity:,} ({least_at}) to {greatest_capacity:,} ({greatest_at})".format_map(row)
            if row["least_capacity"] == row["greatest_capacity"]:
                span = f"{row['least_capacity']:,} at every value tried"
            proof = (
                f"{row['proven_difference']:,} of that difference is proven"
                if row["proven_difference"]
                else "no effect is proven"
            )
            figures.append(Figure(row["factor"], span, "found", proof))
        headline = f"{subject(first.case)}: {finding}."
        return Brief(headline, figures, advice=[advice], caveats=self.notes, assumed=no_works(self.case))

    def summary(self) -> dict[str, Any]:
        first = {name: getattr(self._first, name) for name in ("scheme", "capacity", "capacity_bound")}
        return super().summary() | {"case": self.case.name} | first | {"reach": self.reach.to_dict("records")}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"reach": self.reach, **{f"by_{name}": table for name, table in self.sweeps.items()}}
