"""What the parts of the search earn: a second's search, several periods, and the time to compile."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator

import capkit
from benchmarks import stations
from benchmarks.brackets import day_and_peak
from benchmarks.harness import PUBLIC, ROOT, Table
from capkit.layout import stub_terminal
from capkit.station.case import Case
from capkit.station.variations import without_fixed_times

_FIRST_USES = ("compress bdd", "plan neustadt", "repair northgate data/northgate/timetable.csv")


def _in_two_periods(name: str, case: Case, effort: float) -> dict[str, object]:
    one, two = (capkit.compress(case, cyclic=True, periods=periods, effort=effort) for periods in (1, 2))
    row = {"Case": name, "One period": one.value, "Its bound": one.bound, "Two periods": two.value}
    closed = max(0, one.value - two.value) / max(1, one.value - one.any_periods_bound)
    return row | {"Bound for any number": one.any_periods_bound, "Share of the gap closed": f"{closed:.0%}"}


def _first_use(command: str, cache: str) -> dict[str, object]:
    words, seconds = [sys.executable, "-m", "capkit", *command.split(), "--time-limit", "0.1"], []
    for _ in range(2):
        begun = time.perf_counter()
        subprocess.run(words, cwd=ROOT, env=os.environ | {"NUMBA_CACHE_DIR": cache}, capture_output=True, check=False)
        seconds.append(time.perf_counter() - begun)
    return {"Command": command, "First use (s)": seconds[0], "Second (s)": seconds[1]}


def run(quick: bool) -> Iterator[Table]:
    effort = 0.02 if quick else 1.0
    cycles = {
        "neustadt, flat, without its fixed times": without_fixed_times(capkit.load("neustadt")).with_scheme("flat"),
        "Terminus with a single lead": stations.single_lead(),
        "Generated stub terminal of 6 tracks": stub_terminal(6, trains=40),
    }
    if PUBLIC.exists():
        peak = day_and_peak("liverpool-street")[1]
        cycles |= {"Liverpool Street's peak": peak, "Gretz's peak": day_and_peak("gretz")[1]}
        values = [capkit.compress(peak, cyclic=True, time_limit=1, seed=seed).value for seed in range(10)]
        row = {"Mean": statistics.mean(values), "Least": min(values), "Most": max(values)}
        yield Table("Liverpool Street's peak in 1 s, over ten seeds", [row])
    rows = [_in_two_periods(name, case, effort) for name, case in cycles.items()]
    yield Table("Tracks that come round in two periods, with the default budget", rows)

    if not quick:
        with tempfile.TemporaryDirectory() as cache:
            yield Table("First use, which compiles", [_first_use(command, cache) for command in _FIRST_USES])
