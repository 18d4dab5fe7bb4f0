"""Studies that change the traffic keep couplings balanced, and share only what holds where trains stand together."""

from dataclasses import replace
from functools import partial

import pytest
from small_formations import coupling_station, sharing_station

import capkit
from capkit.capacity.compress.findings import _first_trains
from capkit.capacity.compress.question import Question
from capkit.station import variations
from capkit.station.case import Coupling, Lock, Route, Stop, Traffic, TrainType
from capkit.station.checker import violations
from capkit.station.validation import validate_for_solving


@pytest.fixture
def splitting(crossing):
    """A comes from the west, and leaves as two portions. B crosses it."""
    portions = (TrainType(name, "*", "E", (Stop(0, 60),)) for name in ("front", "rear"))
    return replace(
        crossing,
        train_types=(TrainType("A", "W", "*", (Stop(0, 60),)), *portions, crossing.train_types[1]),
        couplings=(Coupling(("A",), ("front", "rear"), 0, 60),),
        traffic=tuple(Traffic(name, 2) for name in ("A", "front", "rear", "B")),
    )


@pytest.mark.parametrize("kind", ["split", "join", "twins", "both", "unit"])
def test_any_number_of_trains_balances_and_has_those_of_a_smaller_number(kind):
    case = coupling_station(0, kind, times=2, others=3)
    case = replace(case, train_types=tuple(replace(each, length_m=None) for each in case.train_types))
    assert variations.with_trains(case, case.trains) == case
    timed = replace(case, traffic=(replace(case.traffic[0], every_s=50), *case.traffic[1:]))
    before = variations.with_trains(case, 1)
    for trains in range(2, 30):
        scaled, grown = variations.with_trains(case, trains), variations.with_extra_paths(timed, trains)
        for each in (
            scaled,
            grown,
            variations.with_turnback_share(variations.with_turnback_types(case, "A"), trains / 30),
        ):
            validate_for_solving(each)
        assert trains <= scaled.trains < trains + 5 and Question(before).allows(Question(scaled))
        assert grown.trains == max(scaled.trains, case.trains) and timed.traffic[0] in grown.traffic
        before = scaled


def test_sweeps_verdicts_and_sliders_take_a_split(splitting):
    """A formation is three trains and crosses once. So in 10 minutes 5 of them and 5 B pass the flat crossing."""
    table = capkit.sweep(splitting, trains=[2, 8], effort=0.02, workers=0)
    assert table[["trains", "value", "bound"]].to_numpy().tolist() == [[4, 120, 120], [8, 240, 240]]
    found = capkit.decide(splitting, demand=24, max_rate=1 / 6, border_headway_s=0, buffer_s=0, effort=0.02)
    assert found.verdict == "dearer is needed" and found.schemes["fits"].tolist() == [20, 40]
    panel = capkit.widgets.what_if(splitting, effort=0.02)
    panel.controls.counts["A + front + rear"].value = 3
    assert panel.wait(300) and (panel.result.trains, panel.result.value) == (11, 300)
    panel.close()


def test_sharing_is_never_worse_but_a_slow_route_may_be():
    for seed in range(6):
        case = sharing_station(seed)
        case = replace(case, routes=tuple(route for route in case.routes if route.name not in case.calling_on))
        assert Question(case).allows(Question(case.with_tracks_shared([])))
        assert not Question(case.with_tracks_shared([])).allows(Question(case))
    into = next(route for route in case.routes if route.destination == "T0")
    slow = Route("slow", into.origin, "T0", 99, (Lock("T0", 0, 0),), ("calling-on",))
    signalled = replace(case, routes=(*case.routes, slow))
    assert not Question(signalled).allows(Question(case))


def stricter_twins(case, seed):
    yield case.with_tracks_shared([])
    yield variations.with_trains(case, case.trains + 1)
    yield case.with_release("route")
    yield replace(case, routes=tuple(r for place, r in enumerate(case.routes) if place != seed % len(case.routes)))


@pytest.mark.parametrize("station", [sharing_station, partial(coupling_station, others=1)])
def test_a_stricter_questions_timetable_passes_the_checker_of_a_freer_one(station):
    tried = 0
    for seed in range(4):
        case = station(seed)
        for twin in stricter_twins(case, seed):
            try:
                found = capkit.compress(twin, effort=1e-3)
            except capkit.InputError:  # without that route, some train has no way
                continue
            if found.timetable is not None and Question(case).allows(found.question):
                tried += 1
                assert not violations(case, _first_trains(found.timetable, Question(case)), whole_mix=True), seed
    assert tried >= 8


@pytest.mark.parametrize(("seed", "times", "others", "buffer_s"), [(5147, 5, 8, 0), (5152, 5, 2, 0), (7154, 5, 2, 3)])
def test_a_compressed_timetable_of_portions_is_assessed_dispatched_and_repaired(seed, times, others, buffer_s):
    """Portions that follow each other within a second, and a joined train that needs more of a shared track."""
    case = variations.without_fixed_times(coupling_station(seed, times=times, others=others))
    result = capkit.compress(case, cyclic=seed % 2 == 0, buffer_s=buffer_s, effort=0.02)
    given = {"case": case, "timetable": result.timetable}
    assert capkit.assess(**given, period_s=result.period_s, free_choice=False).value
    assert capkit.repair(**given, period_s=result.period_s, max_shift_s=3, step_s=1, effort=0.1).value == 0
    if not result.cyclic:
        assert capkit.simulate_delays(**given, dispatch=True, days=4, entry_delay_s=4, dwell_delay_s=2).summary()
