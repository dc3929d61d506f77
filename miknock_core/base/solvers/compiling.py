"""How kernels are compiled, and where the machine code is kept.

A newcomer's first run waits for all of it. Numba compiles a function again within each of its callers, and each NumPy
function for each set of types, so kernels keep their calls shallow and prefer a plain loop. Each loop, slice and
allocation then adds about as much as any other. A literal 0 is a type of its own, which `np.int64(0)` is not.
"""

import hashlib
import inspect
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@cache
def _cache_folder(package: Path) -> str:
    """A folder outside the installation, which may be read-only, named after the sources that a kernel can call.

    Numba only watches a kernel's own file: after an update it would go on running the old code of the kernels it calls.
    """
    digest = hashlib.sha256()
    for source in sorted({*package.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
        if b"compiling import" in (text := source.read_bytes()):
            digest.update(text)
    root = os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("miknock") / "kernels"
    return str(Path(root, digest.hexdigest()[:16]))


def kernel(function: Function) -> Function:
    """Compile on first use. A kernel may call those of its own package and of `solvers`."""
    config: Any = numba.config  # its attributes are made at import
    previous, config.CACHE_DIR = config.CACHE_DIR, _cache_folder(Path(inspect.getfile(function)).parent)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable: compile in every process
        return cast(Function, numba.njit(**_OPTIONS)(function))
    finally:
        config.CACHE_DIR = previous


def inner(function: Function) -> Function:
    """For what only kernels call: Python would run it uncompiled. That spares compiling an entrance for Python.

    Numba compiles `min`, `max` and NumPy's functions once more for such a caller, so it suits those that use none.
    """
    return cast(Function, register_jitable(**_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """For what a kernel calls from one place, or in its hottest loop."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))
