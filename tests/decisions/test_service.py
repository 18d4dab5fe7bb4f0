"""A repeating service on the crossing: 10 minutes, with A and B each every 5. A train holds the crossing for 60 s."""

import json
from dataclasses import replace

import browser
import pandas as pd
import pytest

import capkit
from capkit.core.budget import Budget
from capkit.decisions.decide import headroom, study
from capkit.decisions.decide.headroom import Headroom
from capkit.decisions.decide.money import Appraisal, values_of
from capkit.decisions.planning import plan_service
from capkit.decisions.service import Interval
from capkit.station.case import Traffic

QUICK = {"effort": 0.02, "delays": {"days": 20}}
PLANS = pd.DataFrame({"year": [2030, 2030, 2035, 2035], "type": ["A", "B", "A", "B"], "count": [2, 2, 4, 4]})


@pytest.fixture
def service(crossing):
    return replace(crossing, period_s=600, traffic=(Traffic("A", 2, 300), Traffic("B", 2, 300)))


def decide(case, **keywords):
    return capkit.decide(case, **QUICK | {"turnback_shares": [], "border_headway_s": 0} | keywords)


def test_compare_gives_each_schemes_buffer_spare_paths_and_delays(service, tmp_path):
    """Flat, four trains share 360 s of slack and 6 more fit. Over the flyover, two share 480 s and 8 more fit."""
    found = capkit.compare(service, path_type="A", effort=0.1, delays={"days": 200})
    columns = ["buffer_s", "buffer_bound_s", "spare_paths", "spare_paths_bound"]
    assert found.service.table[columns].to_numpy().tolist() == [[90, 90, 6, 6], [240, 240, 8, 8]]
    assert found.gain is None and found.service.saving("flat", "flyover").low > 0
    assert found.sentences()[:3] == [
        "Crossing: flyover gives the service a buffer of 4 min, against 90 s on flat.",
        "Buffer between trains: 90 s for flat, 4 min for flyover (proven).",
        "Spare A paths: 6 for flat, 8 for flyover (proven).",
    ]
    found.save(tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["service"]["flyover"]["buffer_s"] == 240
    assert capkit.compare(service, fixed_times=False, effort=0.02).service is None


def test_a_growing_service_keeps_its_intervals(service):
    """With 30 s between trains, three cross in each 5 minutes: 6 when flat, and 12 over the flyover."""
    found = decide(service, growth=0.1, years=5, first_year=2030, dispatch=True)
    assert found.verdict == "dearer is needed" and "with a dispatcher" in str(found)
    assert found.schemes[["fits", "at_most", "runs_out_latest"]].to_numpy().tolist() == [[6, 6, 2035], [12, 12, 2042]]
    assert found.brief().headline == "Crossing: flyover is needed, since flat is full in 2035."
    for result in found.results.values():
        assert Traffic("A", 2, 300) in result.case.traffic and capkit.check(result.case, result.timetable).ok


def test_a_table_of_service_plans_is_judged_and_priced(service, page, tmp_path):
    """Flat runs only one of 2035's two services: 4 trains fewer in each of 6 periods, or 1 at the least."""
    money = {"costs": {"flat": 0, "flyover": 100}, "path_value": 1, "discount_rate": 0, "days_a_year": 1}
    found = decide(service, demand=PLANS, years=0, life_years=10, **money)
    assert (found.verdict, found.schemes["runs_out_latest"][0]) == ("dearer is needed", 2035)
    assert found.service["buffer_s"].tolist() == [90, 240, 15, 90]
    (row,) = found.appraisal.to_dict("records")
    assert [row[name] for name in ("npv", "npv_low", "npv_high")] == [5 * 24 - 100, 5 * 6 - 100, 5 * 24 - 100]
    assert (row["benefit_cost_ratio"], row["break_even_cost"], row["best_year"]) == (1.2, 120, 2035)
    assert row["state"] == "open" and "it is open whether it pays" in str(found)
    assert "this service for 1 h a day" in found.brief().assumed
    found.save(tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text())["appraisal"]["flyover"]["best_npv"] == 140

    charts = [capkit.plot.service_comparison(found, y) for y in ("buffer_s", "spare_paths", "delay_min")]
    browser.show(page, [*charts, capkit.plot.net_present_value(found), capkit.plot.demand_outlook(found)])
    assert ["flyover" in drawing.text_content() for drawing in page.locator("svg.marks").all()] == [True] * 5


def test_a_path_earns_only_once_the_demand_needs_it(crossing):
    """Flat takes 30 trains, and 20 growing by a tenth are 33 in year 5 and 36 in year 6."""
    money = {"costs": {"flat": 0, "flyover": 50}, "path_value": 1, "days_a_year": 1, "life_years": 10}
    found = decide(crossing, demand=20, growth=0.1, years=6, max_rate=0.5, buffer_s=0, **money)
    assert found.appraisal_by_year["trains_gained_low"].tolist() == [0, 0, 0, 0, 0, 3, 6]
    assert found.appraisal["npv"][0] == pytest.approx(3 / 1.035**5 + sum(6 / 1.035**n for n in range(6, 10)) - 50)
    assert found.appraisal["state"][0] == "pays" and "3.5% discount" in str(found)


def test_a_starved_search_gives_no_estimate_of_worth():
    """Whatever is found in so short a time, flat is not proven too small for its own service."""
    money = {"costs": {"flat": 0, "flyover": 1000}, "path_value": 1}
    found = capkit.decide("neustadt", **money, time_limit=0.01, delays={"days": 2})
    assert found.appraisal["npv"][0] == -1000 and found.schemes["fits"].min() > 0
    assert "The search ended before delays were simulated." in found.sentences()


def with_rooms(decision, flat, flyover):
    return replace(decision, rooms_by_stage={0: {"flat": Headroom(*flat, None), "flyover": Headroom(*flyover, None)}})


def test_paths_that_may_be_the_searchs_luck_get_no_price(crossing):
    """Neither takes 70 trains. Flat may take the 33 that were found for the flyover, unless it is proven not to."""
    decision = decide(crossing, demand=70, max_rate=0.5, costs={"flat": 0, "flyover": 39e6}, path_value=1)
    noise, proven = (with_rooms(decision, (30, at_most), (33, 36)) for at_most in (33, 32))
    assert noise.figures["flyover"]["path_cost"] is None and noise.appraisal["break_even_cost"][0] == 0
    assert "not proven that flyover takes more" in str(noise) and "costs about" not in str(noise)
    assert "costs about 13.0 million" in str(proven)
    assert proven.appraisal["break_even_cost"][0] > 0


def test_an_open_appraisal_quotes_the_year_that_leaves_it_open(crossing):
    """From year 5, up to 3 more trains may run. Those earn at most 15 if it opens at once, and 30 if it opens then."""
    money = {"costs": {"flat": 0, "flyover": 20}, "path_value": 1, "discount_rate": 0, "days_a_year": 1}
    decision = decide(crossing, demand=20, growth=0.1, years=5, max_rate=0.5, life_years=10, **money)
    worth = with_rooms(decision, (30, 33), (33, 36)).brief().figures[-1]
    assert worth.label == "Net present value, opened in year 5"
    assert worth.range == "it is open whether it pays; between -20 and 10"


def test_a_scheme_takes_over_anothers_lucky_timetable(crossing, monkeypatch):
    """Trains from the west gain nothing by the flyover. Here the search of the flat crossing gives up early."""
    stations = {name: crossing.with_traffic({"A": 1}).with_scheme(name) for name in crossing.schemes}
    search = headroom._headroom
    monkeypatch.setattr(
        headroom,
        "_headroom",
        lambda case, *rest: Headroom(0, 10, None) if case.scheme == "flat" else search(case, *rest),
    )
    assert [room.fits for room in headroom.headrooms(stations, 600, Budget(effort=0.01)).values()] == [10, 10]


def test_a_service_that_a_later_search_fitted_is_not_called_unfitted(service, monkeypatch):
    def unlucky(*arguments):
        found = plan_service(*arguments)
        return replace(found, plans={n: replace(plan, value=None, timetable=None) for n, plan in found.plans.items()})

    monkeypatch.setattr(study, "plan_service", unlucky)
    found = decide(service)
    assert found.verdict == "cheaper is enough" and found.service["buffer_s"].min() >= 30


def test_the_best_year_is_when_the_benefit_passes_the_interest():
    """At 10%, the interest on 1,100 paid a year early is 100."""
    values = values_of(None, 1, discount_rate=0.1, life_years=200, days_a_year=1)
    minutes = [Interval(found, found - 40, found + 40) for found in (50, 70, 90, 110, 130)]
    figures = Appraisal([Interval(0, 0, 0)] * 5, minutes, 1100, values, 2030).figures
    assert [figures[f"best_year{end}"] for end in ("", "_if_high", "_if_low")] == [2033, 2031, None]
    assert figures["state"] == "open" and figures["npv_low"] < 0 < figures["npv"] < figures["npv_high"]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"demand": PLANS.replace("B", "b")}, 'row 3 .*: the case has no train type "b". Did you mean "B"'),
        ({"demand": PLANS.assign(every_s=300)}, "row 4 .* its count must be 2, not 4"),
        ({"demand": PLANS.assign(year=2030)}, "listed twice"),
        ({"demand": PLANS, "first_year": 2040}, "first_year is 2040"),
        ({"demand": 3}, "less than the service"),
        ({"discount_rate": 3.5}, "0.035 is 3.5%"),
        ({"delays": {"entry_delay": 60}}, 'Did you mean "entry_delay_s"'),
        ({"path_type": "C"}, 'no train type "C"'),
    ],
)
def test_bad_input_names_its_place(service, keywords, cause):
    with pytest.raises(capkit.InputError, match=cause):
        decide(service, **keywords)
