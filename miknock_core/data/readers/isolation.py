"""Runs a reader in a process of its own, so that a crash in its compiled code cannot take the caller down.

This module is also that process's entry point. The two sides talk through files in a temporary folder.
"""

import json
import os
import subprocess
import sys
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

import pyarrow as pa

from miknock_core.base import doors
from miknock_core.base.errors import InputError, MiknockError
from miknock_core.base.limits import GIGABYTE, MAX_READER_MEMORY_BYTES
from miknock_core.data.columns.parsing import assemble
from miknock_core.data.contents import AmbiguousFile
from miknock_core.data.readers.formats import READERS
from miknock_core.data.readers.grid import summary_rows
from miknock_core.data.table import FileOutline, Table
from miknock_core.settings.settings import ReadOptions

COMMAND = (sys.executable, "-P", "-m", "miknock_core.data.readers.isolation")
SECONDS_ALLOWED = 300
SECONDS_PER_GIGABYTE = 1800
_REQUEST, _ANSWER = "request.json", "answer.json"


def read_here(path: Path, file_format: str, options: ReadOptions) -> Table:
    table = assemble(_call(file_format, "read", path, options))
    pa.default_memory_pool().release_unused()  # that of the parsed numbers, which the frame has copied
    found = table.options.footer_rows  # None unless the format has a layout to guess
    guessing = options.footer_rows is None and not (options.where or options.to_predict)
    if guessing and found is not None and (more := summary_rows(table.frame)):
        return read_here(path, file_format, options.replace(footer_rows=found + more))
    return table


def outline_here(path: Path, file_format: str, options: ReadOptions) -> FileOutline:
    outline: FileOutline = _call(file_format, "outline", path, options)
    return outline


def _call(file_format: str, function: str, path: Path, options: ReadOptions) -> Any:
    reader = READERS[file_format]
    module = import_module(f"miknock_core.data.readers.{reader.module}")
    try:
        return getattr(module, function)(path, options)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except MemoryError:
        raise InputError("The file needs more memory than there is. Choose fewer columns or rows.") from None
    except BaseException as error:  # on a damaged file the libraries raise anything, even a Rust panic
        if not reader.isolated:
            raise
        raise _unreadable(file_format, str(error)[:200].strip() or type(error).__name__) from error


def _unreadable(file_format: str, cause: str) -> InputError:
    return InputError(
        f"The {file_format} file could not be read: it is truncated or damaged ({cause}). "
        "Copy it again, or save it anew from the program that made it."
    )


def read_apart(path: Path, file_format: str, options: ReadOptions, folder: Path) -> Table:
    from miknock_core.data.storage import load_table

    _run("read", path, file_format, options, folder)
    return load_table(folder)


def outline_apart(path: Path, file_format: str, options: ReadOptions, folder: Path) -> FileOutline:
    answer = _run("outline", path, file_format, options, folder)
    answer.update(sheets=tuple(answer["sheets"]), options=ReadOptions(**answer["options"]))
    return FileOutline(**answer)


def _run(task: str, path: Path, file_format: str, options: ReadOptions, folder: Path) -> dict[str, Any]:
    request = {"task": task, "path": str(path), "format": file_format, "options": options.model_dump(mode="json")}
    (folder / _REQUEST).write_text(json.dumps(request | {"door": doors.current()}), encoding="utf-8")
    search_path = [str(Path(__file__).parents[3]), *filter(None, [os.environ.get("PYTHONPATH")])]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(search_path), "OPENBLAS_NUM_THREADS": "1"}
    seconds = SECONDS_ALLOWED + SECONDS_PER_GIGABYTE * path.stat().st_size / GIGABYTE
    try:
        process = subprocess.run(
            [*COMMAND, str(folder)], stdin=subprocess.DEVNULL, capture_output=True, env=environment, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        raise _unreadable(file_format, f"its reader was stopped after {seconds:.0f} seconds") from None
    if not (folder / _ANSWER).is_file():
        complaint = process.stderr.decode("utf-8", errors="replace").strip()
        if process.returncode == 1 and "Traceback" in complaint:
            raise MiknockError(f"The {file_format} reader failed: {complaint.splitlines()[-1]}")
        raise _unreadable(file_format, "its reader crashed or ran out of memory")
    answer: dict[str, Any] = json.loads((folder / _ANSWER).read_text(encoding="utf-8"))
    if "refusal" in answer:
        raise AmbiguousFile(answer["refusal"], *answer["ask"]) if answer["ask"] else InputError(answer["refusal"])
    return answer


def _serve(folder: Path) -> None:
    from miknock_core.data.storage import save_table

    request = json.loads((folder / _REQUEST).read_text(encoding="utf-8"))
    arguments = Path(request["path"]), request["format"], ReadOptions(**request["options"])
    answer: dict[str, Any] = {}
    try:
        with doors.through(request["door"]):
            if request["task"] == "read":
                save_table(read_here(*arguments), folder)
            else:
                outline = outline_here(*arguments)
                answer = asdict(outline) | {"options": outline.options.model_dump(mode="json")}
    except InputError as error:
        ask = [error.option, error.choices] if isinstance(error, AmbiguousFile) else None
        answer = {"refusal": str(error), "ask": ask}
    (folder / _ANSWER).write_text(json.dumps(answer), encoding="utf-8")


def _limit_resources() -> None:
    """A damaged header can ask for any amount of memory."""
    if sys.platform == "linux":
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_DATA)
        if most == resource.RLIM_INFINITY:
            resource.setrlimit(resource.RLIMIT_DATA, (MAX_READER_MEMORY_BYTES, most))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


if __name__ == "__main__":
    _limit_resources()
    _serve(Path(sys.argv[1]))
