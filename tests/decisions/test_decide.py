import json
from dataclasses import replace

import browser
import pytest

import capkit
from capkit.decisions.decide.headroom import judge


def decide(case, schemes=None, **keywords):
    """In half an hour, 30 trains pass the flat crossing and 60 the flyover."""
    defaults = {"max_rate": 0.5, "border_headway_s": 0, "buffer_s": 0, "turnback_shares": [], "effort": 0.1}
    return capkit.decide(case, schemes, **defaults | keywords)


@pytest.mark.parametrize(
    ("demand", "verdict", "choice"),
    [(30, "cheaper is enough", "flat"), (31, "dearer is needed", "flyover"), (61, "neither is enough", None)],
)
def test_the_verdict_turns_at_the_last_train_that_fits(crossing, demand, verdict, choice):
    found = decide(crossing, ["flyover", "flat"], demand=demand)
    assert (found.verdict, found.choice) == (verdict, choice)
    assert found.schemes[["scheme", "fits", "at_most"]].to_numpy().tolist() == [["flat", 30, 30], ["flyover", 60, 60]]
    for scheme, result in found.results.items():
        assert result.value <= 1800 and capkit.check(crossing, result.timetable, scheme=scheme).ok


def test_years_costs_shares_and_stricter_rules(crossing, tmp_path):
    """20 trains growing by a tenth are 29.3 in year 4, 32.2 in year 5, 57.1 in year 11 and 62.8 in year 12."""
    plan = {"demand": 20, "growth": 0.1, "years": 4, "first_year": 2030, "costs": {"flat": 100, "flyover": 700}}
    found = decide(crossing, **plan, buffer_s=10, border_headway_s=200, turnback_shares=[0, 0.25, 0.5])
    flat, flyover = found.schemes.to_dict("records")
    assert [s[f"runs_out_{end}"] for s in (flat, flyover) for end in ("earliest", "latest")] == [2035, 2035, 2042, 2042]
    assert [flyover[f"path_cost{end}"] for end in ("", "_low", "_high")] == [20, 20, 20]
    assert flyover["gain_proven_from_share"] == 0.25
    found.save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["verdict"] == "cheaper is enough"
    assert list(summary["robustness"].values()) == ["neither is enough", "dearer is needed", "cheaper is enough"]


def test_a_demand_within_the_gap_is_undecided():
    found = decide("bdd", ["S1"], max_rate=0.1, demand=48, effort=0.01)
    (row,) = found.schemes.to_dict("records")
    assert row["fits"] < 48 <= row["at_most"]
    assert found.verdict == "undecided"


def test_the_dearer_is_needed_only_once_the_cheaper_is_ruled_out():
    assert judge({"a": "undecided", "b": "enough"}) == ("undecided", None)
    assert judge({"a": "not enough", "b": "undecided"}) == ("undecided", None)
    assert judge({"a": "not enough", "b": "not enough", "c": "enough"}) == ("dearer is needed", "c")


def test_a_case_with_no_schemes_and_no_room_gets_a_verdict(crossing):
    plain = replace(crossing.with_scheme(), schemes=()).with_window("A-1", earliest_arrival_s=3000)
    found = decide(plain, max_rate=0.01)
    assert (found.verdict, found.schemes["fits"][0], found.schemes["at_most"][0]) == ("not enough", 0, 0)
    assert "set aside" in str(found)


@pytest.mark.parametrize(
    ("demand", "finding"), [(30, "fits"), (31, "does not fit, as the station is full from the start")]
)
def test_one_scheme_is_judged_by_itself(crossing, demand, finding):
    headline = decide(crossing, ["flat"], demand=demand).brief().headline
    assert headline == f"Crossing, scheme flat: the demand {finding}."


def test_no_test_of_the_verdict_is_begun_once_the_time_is_up(crossing):
    found = decide(crossing, time_limit=1e-6)
    assert set(found.robustness["state"]) == {"not tested"} and found.schemes["fits"].min() > 0
    assert "The verdict was not tested with a headway of 0 s on the open line, or with a buffer" in str(found)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"max_rate": 70}, "0.7 is 70%"),
        ({"growth": 2}, "0.02 is 2%"),
        ({"costs": {"flat": 1}}, 'none for "flyover"'),
        ({"growth": 0.5, "years": 100}, "limit"),
        ({"turnback_shares": [2]}, "at most 1"),
    ],
)
def test_bad_plans_are_refused(crossing, keywords, cause):
    with pytest.raises(capkit.InputError, match=cause):
        decide(crossing, **keywords)


def test_every_chart_draws_its_data(crossing, page):
    decision, comparison = decide(crossing, growth=0.1, years=5, turnback_shares=[0, 0.5]), capkit.compare(crossing)
    table = capkit.sweep(crossing, trains=[2, 4], release=["route"], scheme=crossing.schemes, workers=0)
    plot = capkit.plot
    charts = [
        *(plot.sweep_chart(table, "occupation_rate"), plot.sweep_chart(table, x="release"), plot.area_growth(table)),
        *(plot.capacity_brackets(comparison), plot.occupation_comparison(comparison)),
        *(plot.demand_outlook(decision), plot.stress_tests(decision), plot.sweep_chart(decision.by_share, "gain")),
    ]
    browser.show(page, charts)
    drawings = page.locator("svg.marks").all()
    assert len(drawings) == len(charts)
    for drawing in drawings:
        assert "flyover" in drawing.text_content() and drawing.locator(".role-mark path").count() >= 2
