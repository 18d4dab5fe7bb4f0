"""The three lists of dependencies say the same."""

import tomllib
from pathlib import Path

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_conda_gets_what_pip_gets():
    """environment.yml has pyproject.toml's Python and dependencies, with the same limits, and then capkit itself."""
    *packages, by_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert sorted(packages) == sorted([f"python{PROJECT['requires-python']}", "pip", *PROJECT["dependencies"]])
    assert by_pip == {"pip": ["--editable ."]}


def test_every_dependency_is_pinned_to_a_version_that_it_allows():
    """constraints.txt holds plain pins, and so names no package index."""
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    extras = PROJECT["optional-dependencies"]
    for requirement in map(Requirement, [*PROJECT["dependencies"], *extras["test"], *extras["lint"]]):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier
