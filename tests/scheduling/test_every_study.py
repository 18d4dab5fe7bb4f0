"""Every study of a station takes every feature of a case, alone and together. It refuses only what has no meaning."""

import warnings
from dataclasses import replace
from functools import cache, reduce

import pytest

import capkit
from capkit.station.case import Case, Cell, Coupling, Lock, Margin, Relation, Route, Stop, Traffic, TrainType

PERIOD_S = 1200
QUICK = {"effort": 0.01}


def station():
    """Three tracks between two switches. Only the scheme "large" reaches track 3."""
    routes = [Route("1-2", "1", "2", 20, (Lock("1", 0, 0), Lock("east", 0, 10), Lock("2", 0, 0)))]
    for track, schemes in (("1", ()), ("2", ()), ("3", ("large",))):
        routes.append(Route(f"W-{track}", "W", track, 10, (Lock("west", 20, 0), Lock(track, 20, 0)), schemes=schemes))
        routes.append(Route(f"{track}-E", track, "E", 10, (Lock(track, 0, 0), Lock("east", 0, 20)), schemes=schemes))
    cells = *(Cell(track, "track", length_m=400) for track in "123"), Cell("west", "throat"), Cell("east", "throat")
    types = tuple(TrainType(name, "W", "E", (Stop(60, 240),), 200) for name in ("A", "B", "free"))
    traffic = Traffic("A", 2), Traffic("B", 1), Traffic("free", 1)
    return Case("Three tracks", 0.5, cells, tuple(routes), types, traffic, schemes=("large", "small"))


def with_types(case, *types):
    traffic = (*case.traffic, *(Traffic(kind.name, 1) for kind in types))
    return replace(case, train_types=(*case.train_types, *types), traffic=traffic)


def timed(case, name, **times):
    return replace(case, traffic=tuple(replace(own, **times) if own.type == name else own for own in case.traffic))


def portions(case):
    ends = {"whole": ("W", "*", 300), "front": ("*", "E", 150), "rear": ("*", "E", 150)}
    types = (TrainType(name, start, end, (Stop(0, 240),), length_m) for name, (start, end, length_m) in ends.items())
    return replace(with_types(case, *types), couplings=(Coupling(("whole",), ("front", "rear"), 60, 240),))


def allowances(case):
    stops = Stop(30, 120), Stop(30, 120, slack_s=60, optional=True)
    return with_types(case, TrainType("leisurely", "W", "E", stops, 200))


def margins(case):
    cells = tuple(replace(cell, reoccupation_s=45) if cell.kind == "track" else cell for cell in case.cells)
    return replace(case, cells=cells, margins=(Margin(("W-*",), ("W-*",), 55), Margin(("*-E",), ("W-2",), 20)))


FEATURES = {
    "allowances and optional stops": allowances,
    "margins": margins,
    "windows": lambda case: case.with_window("free-1", earliest_arrival_s=430, latest_arrival_s=470),
    "intervals": lambda case: timed(case, "A", every_s=PERIOD_S // 2),
    "minutes": lambda case: timed(case, "B", at_s=300),
    "relations": lambda case: replace(case, relations=(Relation("B", "arrival", "A", "arrival", 240, 480),)),
    "portions": portions,
    "shared tracks": lambda case: case.with_tracks_shared(["1"]),
    "several stops": lambda case: with_types(case, TrainType("twice", "W", "E", (Stop(30, 120),) * 2, 200)),
    "border headways": lambda case: case.with_border_headway(50),
    "a period": lambda case: case.with_period(PERIOD_S),
    "standing trains": lambda case: with_types(case, TrainType("stabled", "1", "E", (Stop(0, 900),), 200)),
}
CASES = {name: (name,) for name in FEATURES}
CASES["all in a day"] = tuple(name for name in FEATURES if name != "a period")
CASES["all in a period"] = tuple(name for name in FEATURES if name != "standing trains")
CASES["all that can run again"] = tuple(name for name in CASES["all in a day"] if name != "standing trains")
FEATURES["margins alone"] = lambda case: replace(
    margins(case), routes=tuple(replace(route, locks=()) for route in case.routes)
)
CASES["margins alone"] = ("margins alone",)


@cache
def case_of(name):
    return reduce(lambda case, feature: FEATURES[feature](case), CASES[name], station())


@cache
def booked(name):
    """A timetable that keeps every rule."""
    case = case_of(name)
    return (capkit.plan(case, periods=1, **QUICK) if case.period_s else capkit.compress(case, **QUICK)).timetable


def require_sound(case, timetable, **options):
    assert capkit.check(case, timetable, **options).violations["message"].tolist() == []


def require_whole(case, timetable, periods=1, **options):
    require_sound(case, timetable, periods=periods, **options)
    assert timetable["train"].nunique() == case.trains * periods
    assert {window.train for window in case.windows} <= set(timetable["train"])


def compress(case, _):
    require_whole(case.with_period(None), capkit.compress(case, cyclic=False, **QUICK).timetable)


def cyclic_compress(case, _):
    found = capkit.compress(case, cyclic=True, **QUICK)
    require_whole(case, found.timetable, period_s=found.value)


def plan(case, _):
    found = capkit.plan(case, period_s=PERIOD_S, **QUICK)
    require_whole(case, found.timetable, found.periods, period_s=PERIOD_S, buffer_s=found.value)


def assess(case, timetable):
    found = capkit.assess(case, timetable, **QUICK)
    assert found.ok and found.trains == case.trains
    assert found.cycle_s > 0


def repair(case, timetable):
    found = capkit.repair(case, timetable.assign(route_in="", track="", route_out=""), **QUICK)
    require_whole(case, found.timetable)
    assert found.value == 0


def platform(case, timetable):
    require_whole(case, capkit.platform(case, timetable, **QUICK).timetable)


def saturate(case, _):
    found = capkit.saturate(case, interval_s=60, shares=dict.fromkeys(case.type_by_name, 1), **QUICK)
    require_sound(case, found.timetable)
    assert case.trains < found.value <= found.bound
    assert {window.train for window in case.windows} <= set(found.timetable["train"])


def saturate_a_timetable(case, timetable):
    found = capkit.saturate(case, existing=timetable, add="front" if case.couplings else "free", **QUICK)
    require_sound(found.case, found.timetable)
    assert 0 < found.value <= found.bound and found.timetable["train"].nunique() == case.trains + found.value


def insert_randomly(case, _):
    found = capkit.insert_randomly(case, runs=3, **QUICK)
    require_sound(replace(case, train_types=found.case.train_types), found.timetable)
    assert found.timetable["train"].nunique() == found.runs["trains"].max() > 1 and "set aside" not in str(found)
    assert {window.train for window in case.windows} <= set(found.timetable["train"])


def delays(case, timetable, dispatch=False):
    calm = capkit.simulate_delays(case, timetable, days=1, delayed_share=0, dispatch=dispatch)
    rough = capkit.simulate_delays(case, timetable, days=3, delayed_share=1, entry_delay_s=300, dispatch=dispatch)
    assert calm.mean_delay_s == 0 < rough.knock_on_s and set(rough.trains["train"]) == set(timetable["train"])
    assert ("carry over" in str(rough)) == bool(case.period_s)


def dispatched_delays(case, timetable):
    delays(case, timetable, dispatch=True)


def compare(case, _):
    found = capkit.compare(case, ["small", "large"], searches=0, delays={"days": 2}, **QUICK)
    assert found.results["large"].value <= found.results["small"].value
    assert (found.gain is None) == bool(found.results["small"].fixed or found.results["large"].fixed)


def sweep(case, _):
    with warnings.catch_warnings(action="ignore", category=capkit.CapkitWarning):  # fixed times give no capacity
        table = capkit.sweep(case, headway_factor=[0.5, 1], workers=0, **QUICK)
    assert len(table) == 2 and (table["bound"] <= table["value"]).all()


STUDIES = [compress, cyclic_compress, plan, assess, repair, platform, saturate, saturate_a_timetable, insert_randomly]
STUDIES += [delays, dispatched_delays, compare, sweep]
# A train that is on its track from the start cannot run again.
RUN_TRAINS_AGAIN = (cyclic_compress, plan, insert_randomly)


@pytest.mark.parametrize("study", STUDIES, ids=lambda study: study.__name__)
@pytest.mark.parametrize("name", CASES)
def test_the_study_takes_the_case(name, study):
    if "standing trains" in CASES[name] and study in RUN_TRAINS_AGAIN:
        with pytest.raises(capkit.InputError, match=r"stabled.* on a track"):
            study(case_of(name), None)
    else:
        study(case_of(name), booked(name))
