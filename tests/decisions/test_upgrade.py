import json
from dataclasses import replace

import pytest
from browser import show

import capkit
from benchmarks.upgrade_stations import halt, junction, single_lead
from capkit.cli import main
from capkit.core.budget import Progress
from capkit.decisions.upgrade.candidates.choice import changes, changes_to_rules, own_changes
from capkit.decisions.upgrade.candidates.ground import Ground
from capkit.decisions.upgrade.costs import UNIT_COSTS, quantities, unit_costs
from capkit.decisions.upgrade.entries import Workshop
from capkit.decisions.upgrade.race import Race
from capkit.decisions.upgrade.schemes import as_schemes
from capkit.layout.editing.crossings import bridges
from capkit.layout.editing.runs import runs
from capkit.layout.routing.interlocking import derive
from capkit.station.case import Case, Cell, Margin, Route, Stop, Traffic, TrainType
from capkit.station.diagram.case import JUNCTIONS
from capkit.station.diagram.validation import check_diagram
from capkit.station.rules.margins import margins_of

QUICK = {"effort": 0.02, "top": 2}


@pytest.fixture(scope="module")
def neustadt():
    return Ground(derive(replace(capkit.load("neustadt").with_scheme("flat"), schemes=())))


@pytest.fixture(scope="module")
def terminus():
    return capkit.upgrade(single_lead(trains=6), cyclic=True, kinds=["crossover", "bypass"], **QUICK)


def test_a_way_round_a_single_lead_is_proposed_and_proven(terminus):
    best = terminus.proposals.iloc[0]
    assert 0.2 < best.gain_low <= best.gain <= best.gain_high and best.verdict == "proven"
    assert "cell mergeT is held" in best.why
    assert terminus.case.schemes == ("as drawn", *terminus.proposals["scheme"])
    for scheme, result in terminus.results.items():
        assert capkit.check(terminus.case, result.timetable, scheme=scheme, period_s=result.value).ok


def test_no_single_change_that_was_searched_passes_its_bound_or_the_ceiling(terminus):
    singles = terminus.candidates.query("kind != 'pair'").dropna(subset="value")
    assert len(singles) > 5 and (singles["bound"] <= singles["value"]).all()
    assert 0.2 < terminus.results["as drawn"].value / singles["value"].min() - 1 <= terminus.ceiling


def test_the_proposals_are_an_ordinary_case(terminus, tmp_path):
    terminus.save(tmp_path / "out")
    saved = capkit.load(tmp_path / "out" / "case")
    assert saved == terminus.case and set(capkit.routes(saved).case.routes) == set(saved.routes)
    assert saved.with_scheme("as drawn").diagram == single_lead().diagram
    assert capkit.compare(terminus, saved.schemes[:2], cyclic=True, searches=0, effort=0.01).gain > 0.1


def test_a_proposal_is_drawn_with_its_new_line_marked(terminus, page):
    show(page, capkit.plot.proposal(terminus))
    assert page.get_by_text(f"lead: {terminus.case.schemes[1]}").count() == 1
    marked = capkit.plot.proposal(terminus).layer[2].data["values"]
    assert 2 <= len(marked) <= 8


def test_every_candidate_is_a_sound_diagram_with_room_for_its_switches_and_no_crossing_unbuilt(neustadt):
    found = list(changes(neustadt, None, (), []))
    assert {change.kind for change in found} >= {*("crossover", "bypass", "flyover", "slip", "platform", "longer")}
    assert {change.kind for change in found} >= {"signal", "joint", "faster"}
    for change in found:
        works = change.built(neustadt.diagram)
        check_diagram(diagram := works.draft.diagram())
        assert bool(list(bridges(works.draft))) == (change.kind == "flyover"), change.name
        between = [run for run in runs(diagram) if {run.nodes[0].kind, run.nodes[-1].kind} <= set(JUNCTIONS)]
        assert min(run.length_m for run in between) >= 14, change.name


def test_schemes_that_are_merged_come_apart_as_they_were(neustadt):
    chosen = {change.kind: change for change in changes(neustadt, None, (), [])}
    diagrams = {"as drawn": neustadt.diagram} | {
        k: c.built(neustadt.diagram).draft.diagram() for k, c in chosen.items()
    }
    merged = as_schemes(diagrams)
    check_diagram(merged, tuple(diagrams))
    for scheme, diagram in diagrams.items():
        own = merged.with_scheme(scheme)
        assert sorted((n.kind, n.x, n.y) for n in own.nodes) == sorted((n.kind, n.x, n.y) for n in diagram.nodes)
        assert not quantities(diagram, own, {}) and not quantities(own, diagram, {})


def test_nothing_is_built_at_a_barred_place(neustadt):
    def names(*barred):
        return {change.name for change in changes(neustadt, ["slip", "platform", "longer"], barred, [])}

    assert names() - names("X") == {"slip at X"}
    assert names() - names("3") == {"track 3 to 320 m"}
    assert names() - names((5, -3, 13, -1.5)) == names() - names("5,-3,13,-1.5") == {"platform below 1"}
    with pytest.raises(capkit.InputError, match='Did you mean "jE2"'):
        names("jE22")


def test_where_the_platform_binds_it_is_proven_that_no_joint_or_signal_helps():
    answer = capkit.upgrade(halt(), kinds=["joint", "signal"], cyclic=True, **QUICK)
    assert answer.proposals.empty and answer.ceiling == 0 and len(answer.candidates)
    assert answer.case == capkit.routes(answer.case).case and answer.case.schemes == ("as drawn",)
    assert "no single change of these kinds gives more capacity, and that is proven" in answer.sentences()[0]


def test_for_its_cost_a_cheap_change_comes_before_one_that_gains_more():
    case, options = halt(), {"kinds": [], "pairs": False, **QUICK}
    nearer = tuple(replace(k, length_m=100) if k.start == "home" else k for k in case.diagram.links)
    own = {"loop": halt(loop=True), "=nearer": replace(case.diagram, links=nearer)}
    by_gain = capkit.upgrade(case, candidates=own, **options).proposals
    by_cost = capkit.upgrade(case, candidates=own, rank="gain-for-cost", **options).proposals
    assert list(by_gain["scheme"]) == list(by_cost["scheme"])[::-1] == ["loop", "=nearer"]


def test_a_bridge_in_a_planner_s_own_candidate_is_costed():
    (change,) = own_changes(junction(), {"bridge": junction(flyover=True)})
    entry = Workshop(junction(), UNIT_COSTS).entry(change)
    assert (entry.quantities, entry.cost) == ({"flyover": 1}, UNIT_COSTS["flyover"])


def test_costs_that_are_left_out_are_scaled_to_a_switch(tmp_path):
    (path := tmp_path / "costs.csv").write_text("item,cost\nswitch,200000\nflyover,9000000\n")
    assert [unit_costs(path)[item] for item in ("signal", "flyover")] == [100_000, 9_000_000]
    with pytest.raises(capkit.InputError, match='cost of a "switch"'):
        unit_costs({"signal": 5})


def test_a_regular_service_is_measured_by_its_buffer(tmp_path, capsys):
    case = halt().with_period(3600)
    capkit.save_case(replace(case, traffic=(replace(case.traffic[0], every_s=450),)), tmp_path / "halt")
    assert (
        main(["upgrade", str(tmp_path / "halt"), "--effort", "0.02", "--top", "1", "--out", str(tmp_path / "o")]) == 0
    )
    summary = json.loads((tmp_path / "o" / "summary.json").read_text())
    (best,) = summary["proposals"]
    assert summary["measure"] == "buffer" and best["kind"] == "platform" and "s of buffer" in capsys.readouterr().out
    assert capkit.check(
        tmp_path / "o" / "case", tmp_path / "o" / best["timetable"], scheme=best["scheme"], buffer_s=best["value"]
    ).ok
    assert best["value"] > summary["as_drawn"]["bound"]


def test_counted_work_gives_one_answer_on_one_worker_and_on_two(terminus):
    alone = capkit.upgrade(single_lead(trains=6), cyclic=True, kinds=["crossover", "bypass"], workers=1, **QUICK)
    assert terminus.budget.workers == 2 and alone.summary() == terminus.summary()
    assert alone.candidates.equals(terminus.candidates)
    assert all(found.timetable.equals(terminus.results[name].timetable) for name, found in alone.results.items())


def test_a_change_is_tried_though_the_set_up_leaves_its_stages_no_time(monkeypatch):
    monkeypatch.setattr(
        Race, "_stage", lambda race, name, *_: race._budget.share(1 if name == "listing changes" else 0)
    )
    answer = capkit.upgrade(halt(), kinds=["platform"], pairs=False, time_limit=600)
    assert list(answer.proposals["kind"]) == ["platform"]


def test_a_list_of_changes_that_was_cut_short_proves_nothing(monkeypatch):
    monkeypatch.setattr(Race, "_stage", lambda race, name, *_: race._budget.share(0))
    text = str(capkit.upgrade(halt(), time_limit=600))
    assert "says nothing of what to build" in text and "no room" not in text


def test_ctrl_c_returns_the_best_so_far(monkeypatch):
    def press(_, __, text=""):
        if text.startswith("longer searches"):
            raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "update", press)
    answer = capkit.upgrade(halt(), **QUICK)
    assert answer.summary()["interrupted"] and list(answer.proposals["kind"]) == ["platform"] * 2


@pytest.mark.parametrize("stage", ["screening, 1 of", "short searches, 1 of"])
def test_a_search_that_ends_before_any_change_is_tried_claims_nothing(monkeypatch, stage):
    def press(_, __, text=""):
        if text.startswith(stage):
            raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "update", press)
    text = str(capkit.upgrade(halt(), **QUICK))
    assert "says nothing of what to build" in text and "no change was found" not in text


def test_a_terminus_of_short_trains_is_told_to_share_its_platforms():
    case = capkit.layout.stub_terminal(2, trains=4)
    short = replace(case, train_types=tuple(replace(own, length_m=100) for own in case.train_types))
    answer = capkit.upgrade(short, kinds=["sharing"], pairs=False, **QUICK)
    best = answer.proposals.iloc[0]
    assert best.kind == "sharing" and best.gain_low > 0 and "stand on a track together" in best.why
    assert not answer.case.with_scheme("as drawn").shared_tracks


def crossing_by_rules():
    """Two lines with a platform each cross on the level. Four trains take 4 x 180 s, and 2 x 200 s with a flyover."""
    ends = [("W", "1"), ("1", "E"), ("N", "2"), ("2", "S")]
    return Case(
        "crossing",
        1,
        (Cell("1", "track", reoccupation_s=140), Cell("2", "track", reoccupation_s=140)),
        tuple(Route(f"{a}-{b}", a, b, 0, ()) for a, b in ends),
        (TrainType("A", "W", "E", (Stop(60, 60),)), TrainType("B", "N", "S", (Stop(60, 60),))),
        (Traffic("A", 2), Traffic("B", 2)),
        margins=(Margin(("W-*", "N-2"), ("W-*", "N-2"), 180),),
    )


@pytest.mark.filterwarnings("error::capkit.CapkitWarning")
def test_planning_rules_are_upgraded_by_a_conflict_removed_or_a_margin_less(tmp_path):
    answer = capkit.upgrade(crossing_by_rules(), cyclic=True, pairs=False, effort=0.01, top=3)
    values = {scheme: found.value for scheme, found in answer.results.items()}
    assert values["as drawn"] == 720 and values["no conflict: N-2 and W-1"] == 400
    assert values["30 s less: W-1 then N-2"] == 660
    assert answer.proposals["verdict"].tolist() == ["proven"] * 3
    answer.save(tmp_path)
    assert capkit.load(tmp_path / "case") == answer.case
    for scheme, found in answer.results.items():
        assert capkit.check(answer.case, found.timetable, scheme=scheme, period_s=found.value).ok
    best = answer.results[answer.case.schemes[1]]
    assert not capkit.check(answer.case, best.timetable, scheme="as drawn", period_s=best.value).ok


def test_a_new_platform_has_its_neighbour_s_margins_and_meets_it_in_the_throat():
    case = capkit.load("millbrook")
    change = next(own for own in changes_to_rules(case, ["platform"], ["1", "2", "3"], []))
    margins = margins_of(Workshop(case, UNIT_COSTS).entry(change).station)
    routes = [movement.route for movement in margins.movements]
    pairs = [
        ("3-West", "West-4b"),
        ("West-4b", "3-West"),
        ("West-4", "West-4b"),
        ("4b-West", "West-4"),
        ("1-East", "West-4b"),
    ]
    assert [margins.seconds[routes.index(a), routes.index(b)] for a, b in pairs] == [240, 60, 150, 240, 0]
