"""From other people's layout files to a case, and from Helsinki's map to a checked timetable and a report."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import capkit
from benchmarks.harness import PUBLIC, Table, in_fresh_process

_HELSINKI = PUBLIC / "osm" / "helsinki_rail.osm"
_TRAINS_A_BORDER = 4


def run(quick: bool) -> Iterator[Table]:
    if not _HELSINKI.exists():
        yield Table("Importing layouts", [], "Skipped: the public data sets are absent.")
        return
    files = [*sorted((PUBLIC / "railml").glob("*.xml")), _HELSINKI]
    yield Table("Importing layouts", [_imported(file) for file in files], "Each includes deriving the routes.")
    measured = in_fresh_process(_helsinki_to_report, 1.0 if quick else None)
    steps, facts = measured.value
    rows = [{"step": step, "seconds": seconds} for step, seconds in [*steps.items(), ("all", measured.wall_s)]]
    note = (
        f"The traffic is made up: {_TRAINS_A_BORDER} turn-backs from each border. {facts} The target is 120 s in all."
    )
    yield Table("Helsinki Central, from the map to a report", rows, note)


def _imported(file: Path) -> dict[str, Any]:
    capkit.read_layout(file)  # so that imports are not timed
    start = time.perf_counter()
    summary = capkit.read_layout(file).summary()
    keys = ("platform_tracks", "junctions", "signals", "cells", "listed_routes", "routes", "assumptions")
    counts = {key.replace("_", " "): summary[key] for key in keys}
    return {"file": file.name, **counts, "seconds": time.perf_counter() - start}


def _helsinki_to_report(time_limit: float | None) -> tuple[dict[str, float], str]:
    marks = [time.perf_counter()]
    with tempfile.TemporaryDirectory() as folder:
        imported = capkit.read_layout(_HELSINKI).case
        traffic = pd.DataFrame({"type": list(imported.type_by_name), "count": _TRAINS_A_BORDER})
        case = capkit.save_case(capkit.build_case(imported, traffic=traffic), Path(folder) / "case")
        marks.append(time.perf_counter())
        result = capkit.compress(case, time_limit=time_limit)
        if not capkit.check(case, result.timetable).ok:
            raise RuntimeError("The checker rejects the timetable.")
        marks.append(time.perf_counter())
        capkit.report("02_compression", case=case, out=Path(folder) / "report", time_limit=time_limit)
        marks.append(time.perf_counter())
    names = ("import and save", "compress and check", "compression report, which solves again")
    steps = {name: marks[index + 1] - marks[index] for index, name in enumerate(names)}
    return steps, f"Its {traffic['count'].sum()} trains take {result.value:,} s, with a bound of {result.bound:,} s."
