"""Print the seconds and CPU seconds of a three-level run's analysis, and then those from its end to the report."""

import json
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import miknock_core

path, began = Path(sys.argv[1]), dict[str, tuple[float, float]]()
table, types = miknock_core.read(path), json.loads(path.with_suffix(".json").read_text())
options: dict[str, Any] = {"outcome": "y", "cluster": "school", "nested_in": "country", "types": types, "seed": 1}


def progress(stage: str, *_: int) -> None:
    began.setdefault(stage, (time.perf_counter(), time.process_time()))


for own in (options | {"imputations": 2}, options):  # the first loads the libraries and the kernels
    began.clear()
    with tempfile.TemporaryDirectory() as folder:
        miknock_core.run(table, out=folder, workers=1, progress=progress, **own)
        progress("Done")
print(*np.diff([min(began.values()), began["Fitting the model"], began["Done"]], axis=0).ravel())
