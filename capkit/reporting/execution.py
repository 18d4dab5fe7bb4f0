"""Run a notebook with papermill, on this environment's Python."""

import json
import logging
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import papermill
from jupyter_client.kernelspec import NATIVE_KERNEL_NAME, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from capkit.core.errors import InputError
from capkit.reporting.kernel import HANDOVER
from capkit.reporting.notebooks import Notebook

logging.getLogger("papermill").addHandler(logging.NullHandler())  # What it would log, `execute` raises.


class Kernels:
    """Those of one run of reports. Ctrl-C reaches the main thread alone, which must end the other threads' too."""

    def __init__(self) -> None:
        self._managers: list[AsyncKernelManager] = []
        self._ended = False

    async def add(self, manager: AsyncKernelManager) -> None:
        self._managers.append(manager)
        if self._ended:
            await self._kill()

    def end(self) -> None:
        self._ended = True
        run_sync(self._kill)()

    async def _kill(self) -> None:
        for provisioner in filter(None, [manager.provisioner for manager in self._managers]):
            await provisioner.kill()


def execute(
    notebook: Notebook, values: Mapping[str, Any], findings: Path, final: bool, kernels: Kernels
) -> NotebookNode:
    """The notebook with its outputs. Raises InputError if a cell fails.

    Its studies use the file of `findings`, and add to it. Once those are `final`, their figures stand as they are.
    """

    class Kernel(AsyncKernelManager):
        def __init__(self, **settings: Any) -> None:
            # It ignores the installed kernels, since the one named python3 may belong to another environment.
            super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **settings)

        async def start_kernel(self, **settings: Any) -> None:  # type: ignore[override]
            handover = {HANDOVER: json.dumps([str(findings), notebook.name, final])}
            await super().start_kernel(**settings | {"env": os.environ | handover})
            await kernels.add(self)

    content = notebook.with_values(values)
    try:
        executed = papermill.execute_notebook(
            content,
            None,
            kernel_name=NATIVE_KERNEL_NAME,
            language="python",
            progress_bar=False,
            start_timeout=300,
            kernel_manager_class=Kernel,
            extra_arguments=["--ext=capkit.reporting.kernel", "--HistoryManager.enabled=False", "--log-level=CRITICAL"],
            resources={"metadata": {"path": str(notebook.folder)}},
        )
    except papermill.PapermillExecutionError as error:
        if error.ename == InputError.__name__:
            raise InputError(error.evalue) from None
        first_line = error.source.strip().partition("\n")[0]
        raise InputError(f'The cell that begins "{first_line}" raised {error.ename}: {error.evalue}') from None
    except DeadKernelError:
        raise InputError("Its Python process died, perhaps for lack of memory.") from None
    executed.metadata.papermill.update(
        input_path=f"{notebook.name}.ipynb", parameters=json.loads(json.dumps(dict(values), skipkeys=True))
    )
    return executed
