"""What must hold after any edit, over seeded random sequences of them. For many more seeds:

python tests/widgets/test_random_edits.py FIRST LAST [CASE]
"""

import random
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pytest

import capkit
from capkit.core.errors import InputError
from capkit.layout.editing import crossings
from capkit.layout.editing.review import as_it_stands, review
from capkit.layout.editing.session import Session
from capkit.layout.routing.interlocking import derive
from capkit.station.paths import each_path
from capkit.widgets.editor import scene
from capkit.widgets.editor.storing import open_work, save_work

LINES = [(0, 0), (24, 0)], [(3, 0), (4, -1), (12, -1), (13, 0)], [(0, 2), (24, 2)], [(15, 0), (19, 4), (24, 4)]
VALUES = {"text": ["", "T", "1", "a b"], "number": ["", "5", "130"], "check": [True, False], "action": [None]}


def start(case):
    session = Session(capkit.load(case) if case else capkit.Case("drawn", 18))
    for line in () if case else LINES:
        session.draw(line)
    if not session.now.scheme:
        session.set("scheme", None, "add", "second")
    session.view(only=True)
    return session


def edit_at_random(session, rng):
    """As a planner could: by a gesture, or in a field that the page shows."""
    now = session.now
    view = now.draft.diagram().with_scheme(now.scheme)
    node, link = rng.choice(view.nodes), rng.choice(view.links)
    x, y = round(node.x) + rng.randrange(-2, 3), round(node.y) + rng.choice([0, 0, 0, 1, -1])
    width, rise = rng.randrange(1, 9), rng.randrange(-2, 3)
    lines = [(x, y), (x + width, y + rise)], [(x, y), (x + 1, y + rise), (x + 1 + width, y + rise), (x + 2 + width, y)]

    def fill(what, name, fields):
        field = rng.choice(fields)
        session.set(what, name, field["key"], rng.choice(VALUES.get(field["kind"]) or [*dict(field["options"]), ""]))

    def in_form(what, name):
        session.select(what, name)
        fill(what, name, scene.panel(session)["form"]["fields"])

    def in_traffic():
        for row in rng.sample(rows := scene.panel(session)["traffic"], min(1, len(rows))):
            fill("type", row["name"], row["fields"] + rng.choice(row["stops"]))

    def flatten():
        for bridge in list(crossings.bridges(now.draft, now.scheme))[:1]:
            session.set("bridge", bridge.point, "flat")

    changes = [
        *[lambda: session.draw(rng.choice(lines), flyover=rng.random() < 0.2)] * 3,
        *[lambda: in_form("link", link.name), lambda: in_form("node", node.name)] * 3,
        lambda: session.set("link", link.name, "delete"),
        lambda: session.put(rng.choice(["signal", "joint"]), link.name, (x, y)),
        lambda: session.move(node.name, (node.x + rise / 2, node.y)),
        lambda: session.set("scheme", now.scheme, rng.choice(["add", "name", "delete"]), f"s{rng.randrange(1000)}"),
        lambda: session.view(rng.choice(now.draft.schemes), rng.random() < 0.8),
        flatten,
    ]
    for_all = [in_traffic, lambda: in_form("signalling", "")]
    (change := rng.choice(changes + for_all))()
    return change in for_all


def outcome(case, scheme):
    """A scheme's routes, their times and its traffic, or else that it has faults."""
    try:
        derived = derive(replace(case.with_scheme(scheme), cells=(), routes=()), True).case
    except InputError:
        return None
    stops = [(t.name, t.origin, t.destination, path_tracks(derived, t)) for t in derived.train_types]
    return derived.routes, derived.traffic, stops


def path_tracks(case, train_type):
    return [path.tracks for _, path in zip(range(50), each_path(case, train_type), strict=False)]


def check_sequence(case, seed, steps, folder):
    """The result counts the edits that were made to one scheme while another had routes to keep."""
    session, rng, tried = start(case), random.Random(seed), 0
    for step in range(steps):
        before, only = session.now, session.only_scheme
        kept = replace(before, draft=before.draft.copy())
        try:
            is_for_all = edit_at_random(session, rng)
        except InputError:
            assert session.now is before and before.draft.diagram() == kept.draft.diagram()
            continue
        after = session.now
        if after is before or after.case.diagram is None:
            continue
        scene.scene(after, session.grid)

        is_about_schemes = before.draft.schemes != after.draft.schemes
        for scheme in before.draft.schemes if (only and not is_for_all) or is_about_schemes else ():
            if scheme in after.draft.schemes and (scheme != only or is_about_schemes):
                assert outcome(after.case, scheme) == (was := outcome(before.case, scheme)), (seed, step, scheme)
                tried += was is not None

        session.undo()
        assert session.now.case == kept.case and session.now.draft.diagram() == kept.draft.diagram()
        session.redo()

        whole, path = as_it_stands(after.case, session.opened), folder / f"{seed}-{step}"
        save_work((whole, ()), path, False)
        opened, _ = open_work(path)
        assert opened == whole, (seed, step)
        assert (opened.diagram, opened.traffic) == (after.case.diagram, after.case.traffic)
        if not opened.routes:
            assert any(review(opened, scheme).faults for scheme in opened.schemes), (seed, step)
            if rng.random() < 0.7:  # or all that follows would have no routes to compare
                session.undo()
    return tried


@pytest.mark.filterwarnings("ignore::capkit.CapkitWarning")
@pytest.mark.parametrize(("case", "seed"), [("neustadt", 0), ("neustadt", 1), (None, 2), (None, 3), (None, 4)])
def test_no_edit_changes_another_scheme_or_is_beyond_undoing_or_saving(case, seed, tmp_path):
    assert check_sequence(case, seed, 16, tmp_path)


if __name__ == "__main__":
    first, last, *cases = sys.argv[1:]
    with tempfile.TemporaryDirectory() as name:
        seeds = range(int(first), int(last))
        print(sum(check_sequence(*cases or [None], seed, 16, Path(name)) for seed in seeds), "comparisons")
