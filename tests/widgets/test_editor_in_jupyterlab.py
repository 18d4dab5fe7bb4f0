from lab_editor import editing
from playwright.sync_api import expect

import capkit

expect.set_options(timeout=60_000)


def test_a_loop_and_a_flyover_scheme_are_drawn_with_the_mouse_saved_and_get_a_capacity(page, tmp_path):
    with editing(page, tmp_path, "capkit.widgets.editor(effort=0.1)") as hand:
        hand.drag((0, 0), (24, 0))
        hand.see(".symbol.border", count=2)
        hand.click((3, 0), (4, -1), (12, -1), (13, 0))  # a passing loop
        hand.see(".symbol.switch", count=2)
        hand.drag((0, 2), (24, 2))
        hand.see(".symbol.border", count=4)
        hand.click((15, 0), (19, 4), (24, 4), (24, 4))  # a branch, across the second line
        hand.see(".symbol.diamond")

        hand.type("New scheme", "<b>flyover</b>")
        hand.see("button.scheme", "<b>flyover</b>")
        hand.press("Select")
        hand.click((17, 2))
        hand.press("Make it a flyover")
        hand.see(".bridge")
        hand.root.locator("svg").press("Control+z")
        hand.see(".symbol.diamond")
        hand.root.locator("svg").press("Control+y")
        hand.see(".bridge")
        hand.see(".answer", "scheme <b>flyover</b>: a capacity of")
        hand.see(".heat")

        hand.press("Save")
        hand.see(".saved", "Saved in")
        assert not page.outside

    saved = capkit.load(tmp_path / "New station")
    assert saved.schemes == ("as drawn", "<b>flyover</b>")
    flat, lifted = ([node.kind for node in saved.with_scheme(scheme).diagram.nodes] for scheme in saved.schemes)
    assert (flat.count("switch"), flat.count("diamond"), lifted.count("diamond")) == (3, 1, 0)
    assert capkit.compress(saved, scheme="<b>flyover</b>", effort=0.1).capacity > 0


def test_no_work_is_lost_on_a_small_screen(page, tmp_path):
    """One lab serves all the steps, since it is slow to start. No search is needed."""
    capkit.save_case(capkit.load("neustadt"), tmp_path / "earlier")
    source = """from capkit.widgets.editor.solving import Follower
Follower._solve = lambda *_: None
capkit.widgets.editor("neustadt")"""
    with editing(page, tmp_path, source) as hand:
        expect(hand.field("Save as")).to_have_value("Neustadt")
        a_lamp_is_its_signal(hand)
        a_long_name_of_a_border_is_seen_whole(hand)
        a_refusal_shows_at_its_field(hand)
        typing_and_clicks_survive_an_answer(hand)
        only_the_folder_that_is_named_is_replaced(hand, tmp_path)
        unsaved_changes_outlive_the_kernel(hand, tmp_path)


def a_lamp_is_its_signal(hand):
    lines = hand.root.locator(".line").count()
    hand.press("Erase")
    x, y = hand.pixels(2, 0)
    hand.page.mouse.click(x + 7, y + 6)  # on the lamp, and within reach of the line
    expect(hand.root.locator('.signal[data-name="A"]')).to_have_count(0)
    expect(hand.root.locator(".line")).to_have_count(lines - 1)  # its two links are now one
    hand.page.keyboard.press("Control+z")
    hand.see('.signal[data-name="A"]')
    hand.press("Select")


def a_long_name_of_a_border_is_seen_whole(hand):
    hand.click((0, 0))
    hand.see(".form", "Border W in")
    hand.type("Name", "Frankfurt am Main Hauptbahnhof")
    hand.see("text.left", "Frankfurt")
    label, frame = (hand.root.locator(own).first.bounding_box() for own in ("text.left >> text=Frankfurt", "svg"))
    assert label["x"] >= frame["x"]
    hand.page.keyboard.press("Control+z")  # with the focus still in the field
    hand.see("text.left", "W in")


def a_refusal_shows_at_its_field(hand):
    hand.click((9, -1))
    hand.see(".form", "Track 1")
    hand.type("Length (m)", "long")
    refusal, field = hand.root.locator(".refusal"), hand.field("Length (m)")
    expect(refusal).to_contain_text("must be a number")
    expect(refusal).to_be_in_viewport(ratio=1)
    expect(field).to_have_value("420")
    assert 0 < refusal.bounding_box()["y"] - field.bounding_box()["y"] < 40


def typing_and_clicks_survive_an_answer(hand):
    page = hand.page
    hand.root.get_by_text("Traffic: 22 trains").click()
    add = hand.root.get_by_role("button", name="Add a train type")
    hand.field("Trains").fill("5")
    add.hover()
    page.mouse.down()
    hand.see("summary", "25 trains")  # the answer comes between the press and the release
    page.mouse.up()
    hand.see("summary", "26 trains")

    hand.field("Type").fill("Express")
    hand.field("Trains").click()
    page.keyboard.press("Home")
    page.keyboard.type("1")
    hand.see('[data-subject*="Express"]')
    page.keyboard.type("0")
    expect(hand.field("Trains")).to_have_value("105")
    page.keyboard.press("Control+s")
    hand.see(".saved", "Saved in")
    hand.see("summary", "126 trains")


def only_the_folder_that_is_named_is_replaced(hand, folder):
    assert capkit.load(folder / "Neustadt").trains == 126
    hand.type("Save as", "earlier")
    hand.see("button", 'Replace "earlier"')
    hand.field("Save as").fill("Neustadt")
    expect(hand.root.get_by_text("Replace")).to_have_count(0)
    hand.press("Save")
    hand.press('Replace "Neustadt"')
    hand.see(".saved", "Neustadt")
    assert capkit.load(folder / "earlier") == capkit.load("neustadt")


def unsaved_changes_outlive_the_kernel(hand, folder):
    hand.type("Trains", "7")
    hand.see(".status", "Unsaved")
    for _ in range(600):  # the copy is written in the background
        if not any(folder.glob(".ipynb_checkpoints/capkit/*/*/*/.capkit-files.json")):
            hand.page.wait_for_timeout(100)
    hand.page.evaluate("() => jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
    hand.see(".cut-off")
    hand.press("Save")
    expect(hand.root.locator(".status")).to_have_text("Cut off")
    hand.run("notebook:run-all-cells")
    hand.press("Recover")
    hand.see("summary", "28 trains")
    hand.see(".status", "Unsaved")
