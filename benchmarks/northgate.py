"""Writes data/northgate: a made-up terminus, and a day's timetable with the faults of a first draft.

Run it as `python -m benchmarks.northgate`. Six lines reach sixteen platforms over an outer ladder, and then a fan of
switches for each pair of platforms. A route holds every cell of the ladder that it crosses.
"""

import random
from collections import Counter
from collections.abc import Iterator

import pandas as pd

import capkit
from benchmarks.harness import ROOT
from capkit.core.wording import clock
from capkit.station.case import Case, Cell, Lock, Route, Stop, Traffic, TrainType

# The line pair, its place in the ladder, and the platforms that it reaches.
_LINES = {"Metro": (0, range(1, 8)), "Main": (3, range(5, 13)), "Coast": (6, range(10, 17))}
# By type: the lines in and out, length, least and usual dwell in minutes, and trains an hour off and at peak.
_SERVICES = {
    "metro": ("Metro", "Metro", 160, 4, 9, 12, 18),
    "regional": ("Main", "Main", 200, 6, 13, 6, 10),
    "intercity": ("Main", "Main", 280, 12, 24, 2, 3),
    "coastal": ("Coast", "Coast", 200, 5, 12, 8, 14),
    "airport": ("Coast", "Main", 200, 8, 15, 2, 2),
}
_PEAK_HOURS, _QUIET_HOURS = (7, 8, 16, 17, 18), (5, 23)
_LONG_PLATFORMS = range(7, 13)


def _routes() -> Iterator[Route]:
    for line, (place, platforms) in _LINES.items():
        for number, arrives in ((number, arrives) for number in platforms for arrives in (True, False)):
            track, fan = f"P{number}", (number - 1) // 2
            low, high = sorted((place + (not arrives), fan))
            ladder = [f"L{step + 1}" for step in range(low, high + 1)][:: 1 if place + (not arrives) <= fan else -1]
            cells, run_s = [f"{line}-{'in' if arrives else 'out'}-T", *ladder, f"F{fan + 1}"], 70 + 6 * len(ladder)
            if arrives:
                locks = [Lock(cell, 15, 8 * (n - len(cells)) - 12) for n, cell in enumerate(cells)]
                yield Route(f"{line}-{track}", f"{line}-in", track, run_s, (*locks, Lock(track, 15, 0)))
            else:
                locks = [Lock(cell, 12, 8 * (n + 1 - len(cells))) for n, cell in enumerate(cells[::-1])]
                yield Route(f"{track}-{line}", track, f"{line}-out", run_s, (Lock(track, 0, 35 - run_s), *locks))


def _pattern(draw: random.Random) -> pd.DataFrame:
    rows = []
    for number, (name, (*_, dwell_min, off_peak, peak)) in enumerate(_SERVICES.items(), 1):
        for hour in range(5, 24):
            count = peak if hour in _PEAK_HOURS else off_peak // 2 if hour in _QUIET_HOURS else off_peak
            for turn in range(count):
                arrival_s = 3600 * hour + 60 * (60 * turn // count + number)
                rows.append((name, arrival_s, arrival_s + 60 * (dwell_min + draw.randint(-1, 3))))
    table = pd.DataFrame(rows, columns=["type", "arrival_s", "departure_s"]).sort_values("arrival_s", kind="stable")
    letters, numbers = table["type"].str[0].str.upper(), table.groupby("type").cumcount() + 101
    return table.assign(train=letters + numbers.astype(str))


def main() -> None:
    draw, routes = random.Random(1), tuple(_routes())
    tracks = [Cell(f"P{n}", "track", "platforms", length_m=300 if n in _LONG_PLATFORMS else 220) for n in range(1, 17)]
    throat = sorted({lock.cell for route in routes for lock in route.locks} - {track.name for track in tracks})
    areas = {"L": "ladder", "F": "fans"}
    cells = (*tracks, *(Cell(name, "throat", areas.get(name[0], "approaches")) for name in throat))
    types = tuple(
        TrainType(name, f"{come}-in", f"{go}-out", (Stop(60 * least, 2400, turnback=True),), length_m)
        for name, (come, go, length_m, least, *_) in _SERVICES.items()
    )
    pattern = _pattern(draw)
    case = Case(
        "Northgate",
        19,
        cells,
        routes,
        types,
        tuple(map(Traffic, *zip(*Counter(pattern["type"]).items(), strict=True), strict=True)),
    )
    sound = capkit.repair(case, pattern, step_s=60, max_shift_s=240)
    assert sound.ok, sound
    day = sound.timetable[["train", "type", "track", "arrival_s", "departure_s"]].copy()
    for row in draw.sample(list(day.index), 45):  # retimed by request, with no look at the others
        day.loc[row, ["arrival_s", "departure_s"]] += 60 * draw.choice((-3, -2, 2, 3))
    for row in draw.sample(list(day.index), 25):  # moved to the next platform
        day.loc[row, "track"] = f"P{min(16, max(1, int(day.loc[row, 'track'][1:]) + draw.choice((-1, 1))))}"
    day = day.sort_values("arrival_s", kind="stable")
    day = day.assign(
        arrival=day.pop("arrival_s").map(clock).str[:5], departure=day.pop("departure_s").map(clock).str[:5]
    )
    capkit.save_case(case, ROOT / "data" / "northgate", overwrite=True)
    day.to_csv(ROOT / "data" / "northgate" / "timetable.csv", index=False)


if __name__ == "__main__":
    main()
