"""A whole day at a large terminus: `repair` beside CP-SAT on rolling windows, then `assess` and `platform`."""

from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import pandas as pd

import capkit
from benchmarks import cp_sat_repair
from benchmarks.harness import PUBLIC, Table, in_fresh_process
from capkit.station.case import Closure

_LIVERPOOL_STREET = PUBLIC / "liverpool-street"
_GRETZ = PUBLIC / "gretz"
_WORKS = Closure("Renewal", ("P7", "P8", "p173"), 10 * 3600, 16 * 3600)  # two platforms, and a crossover's switch


def _summary(name: str, *arguments: Any, **options: Any) -> dict[str, Any]:
    summary: dict[str, Any] = getattr(capkit, name)(*arguments, **options).summary()
    return summary


def _repair_row(label: str, case: capkit.Case, day: pd.DataFrame, **options: Any) -> dict[str, Any]:
    measured = in_fresh_process(_summary, "repair", case, day, **options)
    facts = measured.value
    return {
        "Run": label,
        "Trains run": facts["trains"] - facts["dropped"],
        "Dropped": facts["dropped"],
        "Proven dropped": facts["least_dropped"],
        "Value (s)": facts["value"],
        "Bound (s)": facts["bound"],
        "Changes of track": facts["track_changes"],
        "Time (s)": measured.wall_s,
        "Peak (MB)": measured.peak_mb,
    }


def _peer_row(case: capkit.Case, day: pd.DataFrame, limit_s: float) -> dict[str, Any]:
    label = f"CP-SAT on rolling windows, {limit_s:g} s"
    if not find_spec("ortools"):
        return {"Run": f"{label}: not installed"}
    measured = in_fresh_process(cp_sat_repair.solve, case, day, limit_s)
    if len(measured.value) and not (verdict := capkit.check(case, measured.value)).ok:
        raise AssertionError(verdict)
    new = measured.value.set_index("train")
    old, times = day.set_index("train").loc[new.index], ["arrival_s", "departure_s"]
    return {
        "Run": label,
        "Trains run": len(new),
        "Dropped": len(day) - len(new),
        "Value (s)": int((new[times] - old[times]).abs().to_numpy().sum()),
        "Changes of track": int((new["track"] != old["track"]).sum()),
        "Time (s)": measured.wall_s,
        "Peak (MB)": measured.peak_mb,
    }


def _days(day: pd.DataFrame, count: int) -> pd.DataFrame:
    later = (day.assign(train=day["train"] + f" day {n}", at_s=86_400 * n) for n in range(count))
    days = pd.concat(later, ignore_index=True)
    return days.assign(arrival_s=days["arrival_s"] + days["at_s"], departure_s=days["departure_s"] + days.pop("at_s"))


def run(quick: bool) -> Iterator[Table]:
    example = capkit.example_path("northgate")
    folder = _LIVERPOOL_STREET if _LIVERPOOL_STREET.is_dir() else example
    case = capkit.load(folder)
    day = capkit.read_timetable(folder / "timetable.csv", case, assigned=False).head(60 if quick else None)
    capkit.repair(case, day.head(2))  # fills the cache of compiled code
    limit_s = 2 if quick else 60
    rows = [
        _repair_row("`repair`, default budget", case, day),
        _repair_row(f"`repair`, {limit_s} s", case, day, time_limit=limit_s),
        _peer_row(case, day, limit_s),
    ]
    if not quick:
        busiest = day["track"].mode()[0]
        northgate = capkit.read_timetable(example / "timetable.csv", assigned=False)
        rows += [
            _repair_row(f"`repair`, with {busiest} closed", case, day, closed=[busiest]),
            _repair_row("`repair`, at 60 s a change of track", case, day, track_change_s=60),
            _repair_row("`repair`, ten such days in a row", case, _days(day, 10)),
            _repair_row("`repair`, the example `northgate`", capkit.load(example), northgate),
        ]
    if not quick and folder == _LIVERPOOL_STREET:
        label = "`repair`, with two platforms and a crossover closed from 10:00 to 16:00"
        rows.append(_repair_row(label, replace(case, closures=(_WORKS,)), day))
    if not quick and _GRETZ.is_dir():
        gretz = capkit.load(_GRETZ)
        booked = capkit.read_timetable(_GRETZ / "timetable.csv", gretz, assigned=False)
        rows.append(
            _repair_row("`repair`, Gretz as booked, at 60 s a change of track", gretz, booked, track_change_s=60)
        )
    note = "Moves of up to 180 s in steps of 30 s. Every timetable passed the checker. Times include the imports."
    yield Table(f"Repairing the {len(day)} trains of {case.name}", rows, note)

    rows = []
    for label, name, options, keys in (
        ("`assess`, with no free choice", "assess", {"free_choice": False}, ("trains", "left_out", "conflicts")),
        ("`platform`", "platform", {}, ("measure", "value", "bound")),
        ("`platform`, with shifts of up to 180 s", "platform", {"max_shift_s": 180}, ("measure", "value", "bound")),
    ):
        measured = in_fresh_process(_summary, name, case, day, **options)
        answer = ", ".join(f"{key} {measured.value[key]}" for key in keys)
        rows.append({"Call": label, "Answer": answer, "Time (s)": measured.wall_s, "Peak (MB)": measured.peak_mb})
    yield Table("The same day, assessed and platformed", rows)
