"""How miknock's own processes load their libraries. Imports and compiling make many objects, and little garbage."""

import gc
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def collect_seldom() -> None:
    gc.set_threshold(100_000)


@contextmanager
def loading_libraries() -> Iterator[None]:
    """Their objects last as long as the process, so the collector need never look at them."""
    if "pandas" in sys.modules:
        yield
        return
    gc.disable()
    try:
        _load_on_first_use("numpy", "f2py")  # SciPy asks NumPy for all its parts, and this tool for Fortran is large
        yield
    finally:
        gc.freeze()
        gc.enable()


def _load_on_first_use(package: str, part: str) -> None:
    name = f"{package}.{part}"
    if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(sys.modules[package], part, module)
