from dataclasses import replace

import pytest

import capkit
from capkit.widgets.editor.solving import Follower


@pytest.fixture
def opened(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # unsaved work is kept there
    editors = []

    def open_one(case=None, **options):
        editors.append(capkit.widgets.editor(case, effort=0.02, **options))
        return editors[-1]

    yield open_one
    for editor in editors:
        editor.close()
        editor.wait()


@pytest.mark.parametrize("name", ["saved", "saved.xlsx"])
def test_opening_and_saving_with_no_edit_loses_nothing(opened, bdd, tmp_path, name):
    editor = opened(bdd)
    editor.stop()
    assert "routes of its own" in editor._panel["message"]
    editor.handle("draw", points=[(0, 20), (9, 20)])
    editor.handle("undo")
    assert capkit.load(editor.save(tmp_path / name)) == bdd


def test_the_answer_follows_a_change_and_a_save_is_replaced_only_when_asked(opened, tmp_path):
    editor, path = opened(), str(tmp_path / "station")
    editor.handle("draw", points=[(0, 0), (24, 0)])
    editor.handle("save", path=path)
    assert editor.wait(300)
    single, saved = editor.result, editor.case
    editor.handle("draw", points=[(3, 0), (4, -1), (12, -1), (13, 0)])
    assert editor.wait(300) and editor.result.value < single.bound
    assert max(share for _, share in editor._finding["heat"].values()) == editor.result.cells["share"].max()

    editor.handle("save", path=path)
    assert editor._panel["taken"] and capkit.load(path) == saved
    with pytest.raises(capkit.InputError, match="is taken"):
        editor.save(path)
    editor.handle("save", path=path, overwrite=True)
    assert capkit.load(path) == editor.case != saved


def select(editor, what, name):
    editor.handle("select", what=what, name=name)
    return editor._panel["form"]


def test_an_import_s_reasons_and_doubts_show_and_are_saved(opened, public, monkeypatch):
    monkeypatch.setattr(Follower, "start", lambda _: None)  # no answer is needed
    first = opened(capkit.read_layout(public / "osm" / "helsinki_rail.osm"))
    buffer = next(node["name"] for node in first._scene["nodes"] if node["assumed"] and node["kind"] == "buffer")
    first.handle("set", what="node", name=buffer, key="name", value="stop")
    editor = opened(opened(first.save("folder")).save("book.xlsx"))
    assert "no buffer stop" in select(editor, "node", "stop")["note"]
    assert "export a larger area" in editor._panel["doubts"][0]

    def assumed_tracks():
        return {link["track"]: link["name"] for link in editor._scene["links"] if link["assumed"]}

    platform = assumed_tracks()["003"]
    assert "taken as a platform" in select(editor, "link", platform)["note"]
    editor.handle("set", what="link", name=platform, key="assumed", value=False)
    assert "003" not in assumed_tracks() and "002" in assumed_tracks()
    plain = next(link["name"] for link in editor._scene["links"] if not link["track"])
    assert select(editor, "link", plain)["note"] == ""


@pytest.mark.parametrize("name", ["saved", "saved.xlsx"])
def test_unfinished_work_is_saved_with_its_corrections_and_can_be_finished(opened, name):
    case = capkit.load("neustadt")
    first = opened(replace(case, routes=tuple(replace(r, run_s=999) if r.origin == "W in" else r for r in case.routes)))
    first.handle("set", what="link", name="H-N in", key="delete")
    first.handle("save", path=name)
    assert '"N in" is no longer drawn, but the traffic uses it (RB west, S)' in first._panel["message"]
    assert "row" not in first._panel["message"] and not first._panel["unsaved"]

    editor = opened(name)
    assert editor._panel["path"] == name and editor._session.now.case == first._session.now.case
    for lost in ("RB west", "S"):
        editor.handle("set", what="type", name=lost, key="origin", value="E in")
    assert {route.run_s for route in editor.case.routes if route.origin == "W in"} == {999}


def test_a_case_that_drawing_cannot_mend_is_refused_with_its_row(opened, tmp_path):
    links = capkit.save_case(capkit.load("neustadt"), tmp_path / "broken") / "links.csv"
    links.write_text(links.read_text().replace("A-w1,A,w1", "A-w1,A,nowhere"))
    with pytest.raises(capkit.InputError, match=r"links.csv row 3.*nowhere"):
        opened("broken")


def test_a_second_run_offers_what_the_first_left_unsaved_until_that_is_saved(opened):
    first = opened("neustadt")
    first.handle("set", what="link", name="j1-N1", key="length_m", value=500)
    first.stop()
    assert first.wait(300) and first._panel["unsaved"] and not opened()._panel["left"]
    second = opened("neustadt")
    second.handle("recover", wanted=True)
    assert second.case == first.case and second._panel["unsaved"]
    second.save("kept")
    second.stop()
    assert second.wait(300) and not opened("neustadt")._panel["left"]


def test_a_new_drawing_has_an_assumed_supplement_and_the_signalling_can_be_set(opened):
    editor = opened()
    editor.handle("draw", points=[(0, 0), (24, 0)])
    supplement = select(editor, "signalling", "")["fields"][0]
    assert (supplement["key"], supplement["value"], supplement["assumed"]) == ("supplement_percent", 5, True)
    for key, value in (("supplement_percent", "7"), ("turnout_speed", "signal"), ("distant_m", "700")):
        editor.handle("set", what="signalling", name="", key=key, value=value)
    editor.handle("set", what="signalling", name="", key="supplement_percent", value="900")
    assert "at most 100" in editor._panel["refusal"]
    signal = next(node["name"] for node in editor._scene["nodes"] if node["kind"] == "signal")
    for key, value in (("distant_m", "400"), ("stop_before_m", "15")):
        editor.handle("set", what="node", name=signal, key=key, value=value)
    editor.handle("draw", points=[(0, 2), (24, 2)])
    saved = capkit.load(editor.save("saved"))
    assert saved.settings["signalling"] == {"supplement_percent": 7, "turnout_speed": "signal", "distant_m": 700}
    assert (saved.diagram.node_by_name[signal].distant_m, saved.diagram.node_by_name[signal].stop_before_m) == (400, 15)
