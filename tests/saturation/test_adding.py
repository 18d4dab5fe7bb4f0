"""Added trains take any time and dwell, and their bound holds for every such timetable."""

from dataclasses import replace

import pandas as pd
import pytest
from halt import HALT, ONE_TRAIN
from small_formations import coupling_station, sharing_station
from small_stations import _placements, frame, random_station

import capkit
from capkit.station.case import Stop
from capkit.station.checker import violations
from capkit.station.holds import last_release_s
from capkit.station.variations import without_fixed_times

pytestmark = pytest.mark.filterwarnings("ignore::capkit.CapkitWarning")  # random stations have holds of no length


def test_a_gap_that_lies_off_the_minutes_is_found():
    """The track is free from 1,217 s to 1,517 s, for just the 300 s that a train holds it."""
    kept = pd.concat(
        [ONE_TRAIN.assign(departure_s=1157), ONE_TRAIN.assign(train="b", arrival_s=1577, departure_s=1800)]
    )
    hours = {"arrivals_from": "00:15", "arrivals_until": "00:30"}
    result = capkit.saturate(HALT, existing=kept, add="local", **hours)
    assert (result.value, result.bound, result.operations["arrival"].tolist()) == (1, 1, ["00:21:17"])
    assert capkit.saturate(HALT, existing=kept, add="local", buffer_s=1, **hours).bound == 0


def test_added_trains_follow_each_other_to_the_second():
    """Holds of 250 s: two fit before 600 s, and nine in the 2,400 s from 1,200 s. On whole minutes, eight would."""
    case = replace(HALT, train_types=(replace(HALT.train_types[0], stops=(Stop(130, 600),)),))
    result = capkit.saturate(case, existing=ONE_TRAIN, add="local")
    assert (result.value, result.bound) == (11, 11)


@pytest.mark.parametrize("seed", range(16))
def test_no_train_fits_exactly_where_the_bound_is_0_and_no_filling_exceeds_it(seed):
    """Against every path, second and dwell that the checker passes."""
    case = without_fixed_times(sharing_station(seed) if seed % 12 == 3 else random_station(seed, cyclic=True))
    kept = capkit.compress(case, cyclic=seed % 2 == 0, effort=0.01)
    period_s = kept.period_s and kept.period_s + seed % 7
    case = replace(case, operating_hours=(last_release_s(case, kept.timetable) + seed) / 3600)
    name = case.traffic[0].type
    result = capkit.saturate(case, existing=kept.timetable, add=name, period_s=period_s, interval_s=5, effort=0.05)
    filled, count = kept.timetable, 0
    for rows in _placements(case, "more", name, range(period_s or round(case.operating_s))):
        tried = pd.concat([filled, frame(rows).assign(train=f"more {count}")], ignore_index=True)
        in_time = period_s or last_release_s(case, tried) <= round(case.operating_s)
        if in_time and not violations(case, tried, period_s=period_s):
            filled, count = tried, count + 1
    assert count <= result.bound and result.value <= result.bound
    assert (count == 0) == (result.value == 0)


@pytest.mark.parametrize("kind", ["split", "join", "twins", "both", "unit"])
@pytest.mark.parametrize("seed", range(2))
def test_formations_are_offered_and_added_whole(seed, kind):
    case = replace(without_fixed_times(coupling_station(seed, kind, others=1)), operating_hours=0.05)
    case = replace(case, train_types=tuple(replace(own, length_m=own.length_m and 0.5) for own in case.train_types))
    portion = case.couplings[0].to_types[0]
    full = capkit.saturate(case, interval_s=5, buffer_s=seed, effort=0.05, shares=dict.fromkeys(case.type_by_name, 1))
    more = capkit.saturate(case, existing=capkit.compress(case, effort=0.01), add=portion, effort=0.05)
    assert capkit.check(case, full.timetable, buffer_s=seed).ok and capkit.check(case, more.timetable).ok
    assert full.value == full.operations["trains"].sum() == full.mix["served"].sum()
    assert more.value == more.timetable["train"].nunique() - case.trains > 0


def test_a_train_with_a_window_runs_in_it_and_the_others_make_way():
    """It holds the track from 970 s to 1,560 s. Of the holds of 300 s on whole minutes, three fit before, six after."""
    case = HALT.with_window("late", "local", earliest_arrival_s=1030, latest_arrival_s=1030, earliest_departure_s=1500)
    for tolerance_s in (0, 30):
        result = capkit.saturate(case, interval_s=60, tolerance_s=tolerance_s)
        assert result.timetable.query("train == 'late'")[["arrival_s", "departure_s"]].values.tolist() == [[1030, 1500]]
        assert result.value == 10
    clashing = case.with_window("other", "local", earliest_arrival_s=1040, latest_arrival_s=1050)
    assert "within their windows: other" in str(capkit.saturate(clashing, interval_s=60))
