"""A study folder: a case with the notebooks beside it, and JupyterLab to work in it."""

import ast
import os
import warnings
from collections.abc import Collection
from pathlib import Path

import nbformat

from capkit.core.errors import CapkitWarning, InputError, require_whole
from capkit.core.files.cases import case_files, case_workbook, load
from capkit.core.files.output import Content, write_files
from capkit.core.resources import DATA
from capkit.core.wording import some
from capkit.reporting.inputs import WORKBOOK, case_path, case_timetable
from capkit.reporting.notebooks import Notebook, notebooks_for, parameter_cells


def new(folder: str | Path, *, example: str | Path = "bdd", workbook: bool = False, overwrite: bool = False) -> Path:
    """Make a study: a copy of `example`, which may be any case, and the notebooks that suit it, set to read the copy.

    Args:
        folder: Where to make it. The folder is itself the case.
        example: A packaged example's name, or the path of a case or a study. Its timetable is copied too.
        workbook: Write the case as case.xlsx, with a note on each column.
        overwrite: Replace even files that are not as capkit left them.
    """
    folder, source = Path(folder).expanduser(), case_path(example)
    case = load(source or example)
    tables = case_files(case)
    study: dict[str, Content] = {WORKBOOK: None, **dict.fromkeys(tables), **_companions(source, tables)}
    if workbook:
        study[WORKBOOK] = case_workbook(case)
    elif source and source.parent == DATA:  # as written, with its comments
        study |= {name: (source / name).read_bytes() for name in tables if (source / name).is_file()}
    else:
        study |= tables
    for notebook in notebooks_for(case):
        study[notebook.path.name] = _reading(notebook, WORKBOOK if workbook else ".")
    # Even a table that this case lacks is in the way: it would silently become a part of it.
    if not overwrite and (found := [name for name in sorted(study) if (folder / name).exists()]):
        raise InputError(
            f"{folder} already has {some(found, 3)}. Choose another folder, or replace them with "
            "--overwrite (overwrite=True in Python)."
        )
    write_files(folder, study, overwrite=overwrite)
    return folder


def lab(folder: str | Path = ".", *, port: int | None = None, browser: bool = True) -> None:
    """Serve a folder in JupyterLab until Ctrl-C. As ever with Jupyter, it is for this machine and needs its token.

    Args:
        folder: The study folder.
        port: The port to serve on. By default, 8888 or the next free one.
        browser: Whether to open it in a browser, or only print the address.
    """
    folder = Path(folder).expanduser()
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Make a study there with: capkit new {folder}")
    if not any(folder.glob("*.ipynb")) and not any(folder.glob("*/*.ipynb")):
        warnings.warn(
            f"{folder.absolute()} has no notebooks. `capkit new DIR` makes a study.", CapkitWarning, stacklevel=2
        )
    arguments = [f"--ServerApp.root_dir={folder.absolute()}"]
    if port is not None:
        arguments.append(f"--port={require_whole('port', port, most=65_535)}")
    if not browser:
        arguments.append("--no-browser")
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # As in most containers.
        arguments.append("--allow-root")
    # Otherwise a kernel named python3 from another environment, which lacks capkit, may come first.
    os.environ.setdefault("JUPYTER_PREFER_ENV_PATH", "1")

    from jupyterlab.labapp import LabApp

    LabApp.launch_instance(argv=arguments)


def _companions(source: Path | None, tables: Collection[str]) -> dict[str, Content]:
    """What lies with a case and is no part of it: its timetable, and in a folder any other tables."""
    if source is None:
        return {}
    timetable = case_timetable(source)
    if timetable == source:  # A sheet of the case's workbook. The reader finds it there by its name.
        return {"timetable.xlsx": source.read_bytes()}
    paths = [timetable] if timetable else []
    folder = source.parent if source.name == WORKBOOK else source
    if folder.is_dir():
        paths += [path for path in folder.iterdir() if path.suffix.lower() in (".csv", ".xlsx") and path.is_file()]
    return {path.name: path.read_bytes() for path in paths if path.name.lower() not in (*tables, WORKBOOK)}


def _reading(notebook: Notebook, case: str) -> str:
    """The notebook's text, with another default for `case`."""
    content = notebook.with_values({})
    cell = parameter_cells(content)[0]
    lines = cell.source.encode().split(b"\n")
    for statement in ast.parse(cell.source).body:
        if isinstance(statement, ast.Assign) and ast.unparse(statement.targets[0]) == "case":
            value, line = statement.value, lines[statement.value.lineno - 1]
            lines[value.lineno - 1] = line[: value.col_offset] + f'"{case}"'.encode() + line[value.end_col_offset :]
    cell.source = b"\n".join(lines).decode()
    return nbformat.writes(content) + "\n"
