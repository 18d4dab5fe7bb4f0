"""Where the packaged examples and notebooks are: inside the package in a wheel, beside it in a checkout."""

from pathlib import Path

from capkit.core.errors import require_choice

_PACKAGE = Path(__file__).parents[1]
_ROOT = _PACKAGE if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

DATA = _ROOT / "data"
NOTEBOOKS = _ROOT / "notebooks"


def examples() -> list[str]:
    """The names of the packaged cases."""
    return sorted(folder.name for folder in DATA.iterdir() if folder.is_dir())


def example_path(name: str) -> Path:
    """Where the packaged case or table with this `name` is, such as "bdd" or "turnaround-mixes.csv"."""
    names = [*examples(), *(table.name for table in DATA.glob("*.csv"))]
    return DATA / require_choice("The example", name, names)
