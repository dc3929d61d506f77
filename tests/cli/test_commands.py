import subprocess
import sys

import pandas as pd
import pytest

import miknock_core
from tests.cli.conftest import MIKNOCK, QUICK


def imports_of(*arguments):
    shown = subprocess.run(
        [sys.executable, "-X", "importtime", *MIKNOCK[1:], *arguments], capture_output=True, check=True
    )
    return {line.rpartition(b"|")[2].strip().decode() for line in shown.stderr.splitlines()}, shown


@pytest.mark.slow
def test_a_plain_run_loads_no_library_that_it_does_not_use(pupils, tmp_path):
    plain = tmp_path / "plain.csv"
    pd.read_csv(pupils)[["score", "school", "q1", "q2", "q3", "region"]].to_csv(plain, index=False)
    loaded, _ = imports_of("run", plain, *QUICK, "--out", tmp_path / "run")
    # A package that is reached as an attribute is not listed itself, but its modules are.
    loaded |= {".".join(name.split(".")[:parts]) for name in loaded for parts in (1, 2)}
    unused = {"scipy.stats", "scipy.signal", "scipy.optimize", "scipy.interpolate", "sklearn", "clevercsv"}
    unused |= {"pyreadstat", "python_calamine", "rdata", "plotly", "typst", "docx", "xlsxwriter", "streamlit"}
    unused |= {"rich"}
    assert not any(name.startswith("miknock_core.analysis.simulation") for name in loaded)
    assert {"numba", "scipy.special"} <= loaded and not loaded & unused


def test_help_loads_no_numerical_library():
    loaded, shown = imports_of("--help")
    assert "typer" in loaded and not loaded & {"numpy", "pandas", "pydantic", "streamlit", "filelock"}
    assert all(name.encode() in shown.stdout for name in ("app", "inspect", "fit", "report", "calibrate", "simulate"))


def test_version(miknock):
    assert miknock("--version").out == f"miknock {miknock_core.__version__}\n"
