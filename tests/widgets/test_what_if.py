"""The what-if panel, driven from Python and in a real JupyterLab."""

import inspect
import re
import sys
import threading
from dataclasses import replace

import ipywidgets
import pandas as pd
import pytest
from lab_server import running_lab

import capkit
from capkit.station.case import Margin, Traffic
from capkit.station.checker import violations
from capkit.station.variations import with_buffer_built_in
from capkit.widgets import scenario
from capkit.widgets.baseline import Baseline
from capkit.widgets.controls import Controls

PAIR = capkit.load("bdd").with_traffic({"XT": 1, "ST": 1})
TIMES = ("arrival_s", "departure_s")


def find(widget, kind, description=""):
    if isinstance(widget, kind) and widget.description == description:
        return widget
    return next(filter(None, (find(child, kind, description) for child in getattr(widget, "children", ()))), None)


def text_of(widget):
    own = widget.value if isinstance(widget, ipywidgets.HTML | ipywidgets.Label) else ""
    return own + "".join(map(text_of, getattr(widget, "children", ())))


@pytest.fixture
def panel():
    made = capkit.widgets.what_if(PAIR)
    yield made
    made.close()
    made.wait()


def test_every_control_changes_the_case_and_reset_brings_it_back(panel):
    """The paper's XT and ST need 540 s, of which 120 s are dwell. So twice the headways make it 960 s."""
    assert panel.wait(300) and (panel.result.occupation_s, panel.result.capacity) == (540, 240)
    controls = panel.controls
    controls.headway_factor.value = 2
    assert panel.wait(300) and panel.result.occupation_s == 960

    controls.counts["BDtr"].value = 1
    controls.turnback_s.value = 600
    controls.scheme.value, controls.release.value = "S2", "route"
    controls.closed["3G"].value = True
    assert panel.wait(300)
    case, timetable = panel.result.case, panel.result.timetable
    assert (case.scheme, case.release, case.type_by_name["BDtr"].stops[0].min_dwell_s) == ("S2", "route", 600)
    assert sorted(timetable.type) == ["BDtr", "ST", "XT"] and all(r.destination != "3G" for r in case.routes)

    find(panel, ipywidgets.Button, "Reset").click()
    assert panel.wait(300) and panel.case == PAIR.with_scheme("S1") and panel.result.occupation_s == 540


def test_the_period_the_buffer_and_a_pinned_baseline():
    """Alone, an XT needs some time on its track. Each second of buffer adds one to the period in which it repeats."""
    panel = capkit.widgets.what_if(PAIR.with_traffic({"XT": 1}))
    panel.controls.period_s.value = 3600
    assert panel.wait(300) and panel.result.cyclic and "trains an hour" in text_of(panel)
    period_s = panel.result.period_s
    find(panel, ipywidgets.Button, "Pin as baseline").click()
    panel.controls.buffer_s.value = 60
    assert panel.wait(300) and (panel.baseline.period_s, panel.result.period_s) == (period_s, period_s + 60)
    assert f"Buffer (s) 0 → 60. The capacity changes by {period_s / (period_s + 60) - 1:.1%}" in text_of(panel)
    panel.close()


def test_a_regular_service_is_planned_and_stays_regular():
    regular = replace(PAIR, period_s=3600, traffic=(Traffic("XT", 2, 1800),))
    panel = capkit.widgets.what_if(regular, effort=0.05)
    assert panel.wait(300) and "buffer of" in text_of(panel)
    panel.pin()
    panel.controls.counts["XT"].value = 3
    assert panel.wait(300) and Traffic("XT", 3, 1200) in panel.case.traffic
    assert "The buffer changes by -600 s" in text_of(panel)
    panel.controls.fixed_times.value = False
    assert panel.wait(300) and panel.result.capacity > 3
    panel.close()


def test_a_baseline_keeps_its_proof_and_the_headline_answers_what_was_asked():
    regular = replace(PAIR, period_s=3600, traffic=(Traffic("XT", 2, 1800),))
    panel = capkit.widgets.what_if(regular, effort=0.05)
    assert panel.wait(300)
    proven = panel.result
    unproven = replace(proven, bound=3600, any_periods_bound=3600)
    baseline, shown = Baseline(proven, {}).shared_with(unproven)
    assert baseline.result.bound == shown.bound == proven.bound < 3600

    panel.pin()
    panel.controls.buffer_s.value = 3600
    assert panel.wait(300) and "<strong>A buffer of 1 h cannot be kept" in text_of(panel)
    assert "interrupted" not in text_of(panel)
    panel.controls.period_s.value = 60
    assert panel.wait(300) and "The simplest change: set Period (s) back to 3600" in text_of(panel)
    panel.close()


def test_a_typed_number_holds_and_its_slider_follows():
    controls = Controls(PAIR, "S1", lambda: None)
    count, slider = next(
        row for row in controls.box.children[1].children if controls.counts["XT"] in row.children
    ).children
    count.value = 100
    assert controls.scenario().case.trains == 101 and slider.value == 100
    slider.value = 7
    assert controls.scenario().case.trains == 8


def test_a_buffer_that_is_built_in_bars_what_the_buffer_does():
    """One margin is given, in one order. The other order has 0, and gets the buffer as well."""
    bare = tuple(replace(route, locks=()) for route in PAIR.with_scheme().routes)
    ruled = replace(PAIR.with_scheme(), routes=bare, diagram=None, margins=(Margin(("*",), (bare[0].name,), 90),))
    for case in (PAIR.with_scheme(), PAIR.with_scheme().with_release("route"), ruled):
        timetable, built_in = capkit.compress(PAIR).timetable, with_buffer_built_in(case, 45)
        for shift_s in range(0, 900, 15):
            again = timetable.assign(train=timetable.train + "'", **{name: timetable[name] + shift_s for name in TIMES})
            both = pd.concat([timetable, again])
            assert bool(violations(built_in, both)) == bool(violations(case, both, buffer_s=45))


def test_a_newer_move_cancels_the_older_search_and_skips_those_between(panel, monkeypatch):
    panel.wait()
    solve, asked = scenario.compress_within, []
    started, may_end = threading.Event(), threading.Event()

    def held_up(case, budget, **options):
        asked.append((case.trains, budget))
        started.set()
        may_end.wait()
        return solve(case, budget, **options)

    monkeypatch.setattr(scenario, "compress_within", held_up)
    panel.controls.counts["XT"].value = 4
    started.wait()
    for count in (3, 2):
        panel.controls.counts["XT"].value = count  # Returns although the solver is stuck.
    assert panel.result is None
    may_end.set()
    assert panel.wait(300)
    assert [(trains, budget.interrupted) for trains, budget in asked] == [(5, True), (3, False)]
    assert panel.result.trains == 3


def test_an_impossible_setting_gets_its_cause_in_place_of_the_old_answer(panel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel.controls.closed["3G"].value = True
    panel.wait()
    panel.controls.counts["X"].value = 1
    panel.controls.closed["IG"].value = True
    assert panel.wait(300) and panel.result is None
    assert "With IG closed, trains of type X have no way" in text_of(panel) and "240" not in text_of(panel)
    find(panel, ipywidgets.Button, "Save as a case").click()
    assert "Not saved: With IG closed" in text_of(panel) and not list(tmp_path.iterdir())
    panel.controls.closed["IG"].value = False
    assert panel.wait(300) and panel.result.trains == 3


def test_a_saved_scenario_loads_and_is_not_saved_over(panel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save = find(panel, ipywidgets.Button, "Save as a case")
    panel.controls.headway_factor.value = 1.5
    panel.controls.closed["3G"].value = True
    panel.controls.buffer_s.value = 120
    assert panel.wait(300)
    saved = panel.case
    save.click()
    assert "Saved in" in text_of(panel) and capkit.compress("scenario").capacity == panel.result.capacity < 150
    panel.controls.headway_factor.value = 1
    assert "Saved in" not in text_of(panel)
    save.click()
    assert capkit.load("scenario") == saved and "scenario is taken" in text_of(panel)


def test_in_jupyterlab_a_slider_changes_the_capacity_and_the_chart(page, tmp_path):
    study = capkit.new(tmp_path / "study", example=capkit.save_case(PAIR, tmp_path / "pair"))
    with running_lab([sys.executable, "-m", "capkit"], study) as lab:
        page.set_viewport_size({"width": 1280, "height": 2000})
        page.goto(lab.url("lab/tree/what_if.ipynb"))
        page.get_by_text(re.compile(r"\| Idle")).wait_for()
        page.evaluate("() => { jupyterapp.commands.execute('notebook:run-all-cells') }")
        page.locator(".capkit-answer", has_text="240 trains").wait_for()
        chart = "document.querySelectorAll('.capkit-charts svg.marks')[1]?.textContent"
        before = page.wait_for_function(chart).json_value()

        page.locator(".widget-hbox", has_text="Headway factor").last.get_by_role("slider").press("End")
        page.locator(".capkit-answer", has_text="135 trains").wait_for()  # 2 trains in 960 s, for 18 hours.
        assert "00:09" in before and "00:16" not in before
        page.wait_for_function(f"{chart}.includes('00:16')")

        # An ordinary chart goes through JupyterLab's own renderer, which has an older Vega-Lite.
        plot = "capkit.plot.platforms, capkit.plot.gantt, capkit.plot.occupation, capkit.plot.convergence"
        page.evaluate(
            """async (source) => {
                await jupyterapp.commands.execute('notebook:insert-cell-below');
                jupyterapp.shell.currentWidget.content.activeCell.model.sharedModel.setSource(source);
                await jupyterapp.commands.execute('notebook:run-cell');
            }""",
            f"display(*(draw(panel.result) for draw in ({plot})))",
        )
        page.locator(".jp-RenderedVegaCommon5 canvas").nth(3).wait_for(state="attached")
        assert not page.outside


def test_no_widget_hides_a_method_of_its_base_class():
    def own_classes(base):
        return [found for kind in base.__subclasses__() for found in (kind, *own_classes(kind))]

    ours = [kind for kind in own_classes(ipywidgets.Widget) if kind.__module__.startswith("capkit")]
    private = {name for name in dir(ipywidgets.VBox) if name.startswith("_") and not name.endswith("__")}
    assert ours and not private & {name for kind in ours for name, own in vars(kind).items() if inspect.isfunction(own)}
