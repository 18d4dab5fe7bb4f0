"""Where the packaged examples and notebooks are: inside the package in a wheel, beside it in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
_ROOT = _PACKAGE if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

DATA = _ROOT / "data"
NOTEBOOKS = _ROOT / "notebooks"


def examples() -> list[str]:
    """The names of the packaged cases."""
    return sorted(folder.name for folder in DATA.iterdir() if folder.is_dir())
