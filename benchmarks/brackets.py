"""How far apart the timetable and the bound are on stations of many shapes, beside CP-SAT."""

from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import pandas as pd

import capkit
from benchmarks import cp_sat, stations
from benchmarks.harness import PUBLIC, Table, in_fresh_process
from capkit.core.resources import DATA
from capkit.layout import stub_terminal, through_station
from capkit.scheduling.bounds.load import LoadBound
from capkit.scheduling.station_problem import station_problem
from capkit.station.case import Case
from capkit.station.checker import objective_value, require_valid
from capkit.station.variations import without_fixed_times

Run = tuple[str, Case, bool, float | None]  # its name, the case, whether cyclic, and the time limit

_MOST_PEER_S = 10


def _compressed(case: Case, cyclic: bool, limit_s: float | None) -> tuple[Any, ...]:
    result = capkit.compress(case, cyclic=cyclic, time_limit=limit_s)
    return result.value, result.bound, result.elapsed_s, result.binding_types


def _row(name: str, case: Case, cyclic: bool, limit_s: float | None) -> dict[str, Any]:
    ours = in_fresh_process(_compressed, case, cyclic, limit_s)
    value, bound, elapsed_s, binding = ours.value
    mapped = station_problem(case, cyclic=cyclic)
    row = {"Case": name + ", cyclic" * cyclic, "Trains": case.trains, "Limit (s)": limit_s or "default"}
    row |= {"Time (s)": elapsed_s, "Value": value, "Bound": bound, "Gap": f"{value / bound - 1:.1%}"}
    row |= {"Load alone": LoadBound(mapped.problem).value, "Binding types": len(binding), "Peak (MB)": ours.peak_mb}
    if not find_spec("ortools"):
        return row | {"CP-SAT value": "not installed"}
    peer_s = min(limit_s or elapsed_s, _MOST_PEER_S)
    solution, peer_bound = in_fresh_process(cp_sat.solve, mapped.problem, 2 * value, peer_s).value
    peer_value = None
    if solution is not None:
        timetable = mapped.timetable(solution)
        require_valid(case, timetable, period_s=solution.value if cyclic else None, whole_mix=True)
        peer_value = solution.value if cyclic else objective_value(case, timetable, "occupation")
    if peer_bound > value or (peer_value or bound) < bound:
        raise AssertionError(f"{name}: {bound} to {value} contradicts CP-SAT's {peer_bound} to {peer_value}.")
    return row | {"CP-SAT (s)": peer_s, "CP-SAT value": peer_value, "CP-SAT bound": peer_bound}


def day_and_peak(name: str) -> tuple[Case, Case]:
    """Of a public station."""
    day, counts = capkit.load(PUBLIC / name), pd.read_csv(PUBLIC / name / "peak-traffic.csv", index_col="type")["count"]
    return day, day.with_traffic({traffic.type: int(counts.get(traffic.type, 0)) for traffic in day.traffic})


def _public() -> list[Run]:
    if not PUBLIC.exists():
        return []
    (day, peak), (gretz, its_peak) = day_and_peak("liverpool-street"), day_and_peak("gretz")
    return [
        *(("Liverpool Street's peak", peak, True, limit_s) for limit_s in (10, 60)),
        ("Liverpool Street's day", day, False, 60),
        ("Liverpool Street's peak, as margins alone", capkit.routes(peak, margins=True, step_s=1).case, True, 20),
        *(("Gretz's morning", gretz, False, limit_s) for limit_s in (10, 30)),
        ("Gretz's peak", its_peak, True, 30),
    ]


def _made_up() -> list[Run]:
    turnback = capkit.load("bdd-turnback").with_scheme("S1")
    mix = pd.read_csv(DATA / "turnaround-mixes.csv", index_col="share").iloc[4]
    return [
        ("Terminus of 10 platforms", stations.terminus(), False, 60),
        ("bdd-seconds S1", capkit.load("bdd-seconds").with_scheme("S1"), False, None),
        ("bdd-turnback S1, 40% turn-backs", turnback.with_traffic(mix), False, None),
        ("Terminus with a single lead", stations.single_lead(), True, None),
        ("Passing loop on a single line", stations.passing_loop(), False, None),
        ("Generated stub terminal of 6 tracks", stub_terminal(6, trains=40), True, 10),
        ("Generated through station of 4 tracks", through_station(4, trains=36), True, None),
    ]


def run(quick: bool) -> Iterator[Table]:
    def rows(runs: list[Run]) -> list[dict[str, Any]]:
        return [_row(*run[:3], 0.5) for run in runs[:1]] if quick else [_row(*run) for run in runs]

    neustadt = without_fixed_times(capkit.load("neustadt"))
    found = rows([(scheme, neustadt.with_scheme(scheme), True, None) for scheme in neustadt.schemes])
    gain = capkit.compare(neustadt, neustadt.schemes[:2], cyclic=True, time_limit=1 if quick else None).summary()
    note = f"The flyover's gain is proven to lie between {gain['gain_low']:.1%} and {gain['gain_high']:.1%}."
    yield Table("Neustadt without its intervals", found, note)
    found = rows(_public())
    yield Table("Public stations", found, "" if found else "Skipped: the public data is not here.")
    yield Table(
        "Made-up stations",
        rows(_made_up()),
        "Seconds. Every timetable passed the checker. "
        "CP-SAT has the same time up to 10 s, and a horizon of twice our value.",
    )
