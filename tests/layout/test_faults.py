"""A faulty diagram gets a message that names the element."""

import random
import shutil
from dataclasses import replace

import pytest

import capkit
from capkit import InputError
from capkit.core.resources import DATA
from capkit.layout import stub_terminal


@pytest.fixture
def folder(tmp_path):
    """BDD with its diagram alone."""
    shutil.copytree(DATA / "bdd", tmp_path / "bdd", ignore=shutil.ignore_patterns("cells*", "routes*", "locking*"))
    return tmp_path / "bdd"


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("links.csv", "\nP13,S9,", "\nP13,S99,", r'links.csv row \d+: link "P13-S99" has a loose end.*"S9"'),
        ("nodes.csv", "XD,border,57,0,out", "XD,joint,57,0,", r'nodes.csv row \d+: joint "XD" is a loose end'),
        ("nodes.csv", "J4,joint", "J4,switch", r'nodes.csv row \d+: switch "J4" has 2 legs'),
        (
            "nodes.csv",
            "\nS,signal,54,-1,left",
            "\nS,signal,54,-1,right",
            r'links.csv row \d+: no route reaches track "IIG"',
        ),
        ("links.csv", "\nP1,J4,", "\nJ4,P1,", r'joint "J4" has 0 of its legs'),
        ("nodes.csv", "J11,joint,17.5,-2.5,", "J11,signal,17.5,-2.5,in", r'direction of signal "J11"'),
        ("links.csv", "\nP11,P13,25,80,,,,,", "\nP11,P13,25,80,,,,other,", r'"1DG" and "other" touch'),
        ("links.csv", "\nJ8,P19,12.5,80,,left2", "\nJ8,P19,12.5,80,,left", r'diamond "P19" does not say which'),
        ("links.csv", "S2,yes", "S3,yes", r'scheme "S3"'),
        ("links.csv", ",9G,", ",7G,", r'track "7G" .* do not form one unbranched line'),
        ("links.csv", "11:5", "11", r"bends is \"11\""),
        ("stock.csv", "emu,400,850", "emu,400,0", r'stock.csv row 2: mass_t of stock "emu"'),
        ("case.toml", 'release = "sectional"', "[signalling]\nsigthing_s = 3", r'Did you mean "sighting_s"'),
    ],
)
def test_a_fault_names_its_element(folder, file, old, new, message):
    text = (folder / file).read_text()
    assert old in text
    (folder / file).write_text(text.replace(old, new, 1))
    with pytest.raises(InputError, match=message):
        capkit.routes(folder)


def test_a_case_with_no_diagram_says_what_it_needs():
    with pytest.raises(InputError, match="nodes.csv and links.csv"):
        capkit.routes(replace(capkit.load("bdd"), diagram=None))


def test_a_damaged_diagram_gives_routes_or_a_clear_error():
    """One random change at a time never ends in a traceback, and what is derived is a valid case."""
    case, rng, outcomes = stub_terminal(3, ladders=2), random.Random(0), set()
    nodes, links = case.diagram.nodes, case.diagram.links
    node_changes = {"kind": ["joint", "plain", "signal", "buffer", "border"], "direction": ["left", "right", "in"]}
    node_changes |= {"insulated": [False], "overlap_m": [0, 500], "schemes": [("B",)]}
    link_changes = {"length_m": [0, 1e-4, 5000], "track": ["", "1", "new"], "cell": ["1", "new"], "schemes": [("B",)]}
    link_changes |= {"end": [node.name for node in nodes], "direction": ["forward", "backward"]}
    link_changes |= {"gradient_permille": [-140, 40, 140], "start_leg": ["left", "right2"], "speed_kmh": [1, 600]}
    node_changes |= {"distant_m": [0, 9000], "stop_before_m": [0, 3000]}
    settings = {"stop_before_m": [None, 0, 500], "distant_m": [None, 0, 5000], "turnout_speed": ["link", "signal"]}
    settings |= {"approach_kmh": [None, 10], "approach_m": [0, 3000], "start_kmh": [None, 10], "start_m": [0, 3000]}
    for _ in range(250):
        field, items, changes = rng.choice([("nodes", nodes, node_changes), ("links", links, link_changes)])
        victim, key = rng.choice(items), rng.choice(list(changes))
        changed = tuple(replace(i, **{key: rng.choice(changes[key])}) if i is victim else i for i in items)
        damaged = replace(case, schemes=("A", "B"), diagram=replace(case.diagram, **{field: changed}))
        try:
            result = capkit.routes(damaged, **{key: rng.choice(values) for key, values in settings.items()})
        except InputError:
            outcomes.add("error")
        else:
            outcomes.add("routes")
            assert all(route.run_s > 0 and route.locks for route in result.case.routes)
            assert result.sentences()
    assert outcomes == {"error", "routes"}
