"""Decorators for compiled kernels, and the random numbers that they share."""

import hashlib
import pickle
import re
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
from llvmlite.binding import Linkage
from numba.core import codegen, compiler, event
from numba.extending import register_jitable
from numpy.typing import NDArray

from capkit.core.budget import someone_watches

_NUMBA_TRIED = (0, 68)  # `_PartLibrary` rests on this release's inner workings. Any other compiles the slower way


class _Notice(event.Listener):
    """Says once why nothing seems to happen. numba tells of no kernel that it loads from its cache."""

    given = False

    def on_start(self, begun: event.Event) -> None:
        is_ours = begun.data["dispatcher"].py_func.__module__.startswith("capkit.")
        if is_ours and not self.given and someone_watches():
            self.given = True
            print("Compiling the search for its first use. That can take a minute.", file=sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())


def _compiled[Function: Callable[..., Any]](function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))
    # numba would notice a change in the kernel's own file only, and run stale code from the files that it calls.
    if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        index._source_stamp = _stamp(function.__module__)
        _distrust(compiled._cache)
    return cast(Function, compiled)


def _distrust(kept: Any) -> None:
    """A damaged file in numba's cache is compiled again. zlib's checksum shows damage within the machine code too."""
    files, load = kept._cache_file, kept.load_overload
    read, write = files._load_data, files._save_data

    def load_or_forget(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # Unpickling may raise anything.
            return kept.flush()

    files._save_data = lambda name, data: write(name, zlib.compress(files._dump(data), 1))
    files._load_data = lambda name: pickle.loads(zlib.decompress(read(name)))
    kept.load_overload = load_or_forget


@cache
def _stamp(module: str) -> str:
    """Changes with the module's source, and with that of every module of kernels, arrays or constants that it uses."""
    source = Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8")
    imports = re.findall(r"^from (capkit\.[\w.]+) import (\([^)]*|.*)", source, re.MULTILINE)
    named = [f"{home}.{name}" for home, names in imports for name in re.findall(r"\w+", names)]
    used = [name for name in [*(home for home, _ in imports), *named] if _feeds_kernels(name)]
    return hashlib.sha256("".join([source, *map(_stamp, used)]).encode()).hexdigest()


def _feeds_kernels(module: str) -> bool:
    """Kernels call only kernels, and take their constants from those files or from a problem's."""
    file = getattr(sys.modules.get(module), "__file__", None)
    if not file:
        return False
    source = Path(file).read_text(encoding="utf-8")
    return (
        module.endswith((".compiled", ".vectors", ".problem", ".paths", ".packed", ".network"))
        or "\nfrom capkit.core.compiled import" in source
    )


def kernel[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile with numba, free of the interpreter lock, and cached wherever a folder can be written."""
    return _compiled(function)


def lean_kernel[Function: Callable[..., Any]](function: Function) -> Function:
    """A kernel that makes no arrays. It counts no references, which is slow where it passes many arrays around."""
    return _compiled(function, _nrt=False)


class _PartLibrary(codegen.JITCodeLibrary):
    """numba would optimise a part and make its machine code, and do both again in each caller, up to the kernel."""

    def _optimize_final_module(self) -> None:
        for_callers = self._final_module.clone()
        for function in for_callers.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        self._shared_module = for_callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally


class _PartCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        if numba.version_info.short == _NUMBA_TRIED:
            self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def _part[Function: Callable[..., Any]](function: Function, **options: Any) -> Function:
    options |= {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": _PartCompiler}
    return cast(Function, register_jitable(**options)(function))


def inlined[Function: Callable[..., Any]](function: Function) -> Function:
    """A part of a lean kernel. With no way in from Python it compiles sooner, and a call copies no arguments."""
    return _part(function, forceinline=True)


def called[Function: Callable[..., Any]](function: Function) -> Function:
    """A large part of a lean kernel, which would take long to compile again at each place that uses it."""
    return _part(function)


def random_state(*seeds: int) -> NDArray[np.uint64]:
    return np.random.SeedSequence(seeds).generate_state(1, np.uint64) | np.uint64(1)


@inlined
def uniform(state: NDArray[np.uint64]) -> float:
    """From 0 up to 1, by xorshift: the same numbers on every machine and in every thread."""
    bits = state[0]
    bits ^= bits << np.uint64(13)
    bits ^= bits >> np.uint64(7)
    bits ^= bits << np.uint64(17)
    state[0] = bits
    return (bits >> np.uint64(11)) / 2.0**53


@inlined
def below(state: NDArray[np.uint64], limit: int) -> int:
    return int(uniform(state) * limit)
