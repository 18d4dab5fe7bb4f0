"""How long the what-if panel takes from a move to a checked answer, with its charts ready to send."""

import statistics
import time
from collections.abc import Iterator

import capkit
from benchmarks.harness import Table, in_fresh_process

_PATIENCE_S = 120


def moves(controls):
    """Each move as its name, the control, and the value to go to. Each is made and then undone."""
    return [
        ("One more XT", controls.counts["XT"], controls.counts["XT"].value + 1),
        ("Twice the BDtr", controls.counts["BDtr"], controls.counts["BDtr"].value * 2),
        ("Headway factor 0.85", controls.headway_factor, 0.85),
        ("Turn-back 900 s", controls.turnback_s, 900),
        ("Scheme S2", controls.scheme, "S2"),
        ("Route release", controls.release, "route"),
        ("Close 3G", controls.closed["3G"], True),
    ]


def first_answer(panel):
    deadline = time.monotonic() + _PATIENCE_S
    while (result := panel.result) is None:
        if time.monotonic() > deadline:
            raise TimeoutError("The panel showed no answer.")
        time.sleep(0.005)
    return result


def measure(case: str, pauses_s: list[float]) -> list[dict]:
    panel = capkit.widgets.what_if(case)
    panel.wait()
    rows = []
    for name, control, value in moves(panel.controls):
        original, blocked, waits, gaps = control.value, [], [], []
        for pause_s in pauses_s:
            for setting in (value, original):
                started = time.perf_counter()
                control.value = setting
                blocked.append(time.perf_counter() - started)
                gaps.append(first_answer(panel).gap)
                waits.append(time.perf_counter() - started)
                time.sleep(pause_s)
        rows.append(
            {
                "Case": case,
                "Move": name,
                "First answer, median (s)": statistics.median(waits),
                "Worst (s)": max(waits),
                "Its gap, median": f"{statistics.median(gaps):.1%}",
                "Kernel busy, worst (s)": max(blocked),
            }
        )
    panel.close()
    return rows


def run(quick: bool) -> Iterator[Table]:
    cases, pauses_s = (["bdd"], [0.2]) if quick else (["bdd", "bdd-seconds"], [0.1, 1.0, 3.0])
    yield Table(
        "From a move of the what-if panel to a checked answer, at 198 trains",
        [row for case in cases for row in in_fresh_process(measure, case, pauses_s).value],
        f"Each move is made and undone while the last search still runs, {', '.join(map(str, pauses_s))} s after its "
        "first answer. The time covers cancelling that search, solving, checking and building both charts, but not "
        "the browser's drawing. The aim is 1 s.",
    )
