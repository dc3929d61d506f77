"""Settings as a TOML file that carries its format version."""

import tomllib
from pathlib import Path
from typing import Any

import chardet
import tomli_w

from miknock_core import __version__
from miknock_core.base.documents import FORMAT_VERSION, check_version
from miknock_core.base.errors import InputError
from miknock_core.settings.settings import ReadOptions, Settings

Document = dict[str, Any]

# TOML is UTF-8, but Windows editors save UTF-16, or add a byte order mark.
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16")
SAVED_FOR = "reading_checksum"  # of the data file for which the reading options were chosen
FIRST_WITH_REMEDIES = 3  # an earlier format describes a run that took the data as given
LARGEST_FILE = 20_000_000
REMEDY = "Use the settings.toml of an earlier run, or one saved from the app."


def to_document(settings: Settings) -> Document:
    return {"format_version": FORMAT_VERSION, **settings.model_dump(mode="json", exclude_none=True)}


def from_document(document: Document) -> Settings:
    """A document without a version was written by hand, for the present format."""
    values = {key: value for key, value in document.items() if key != SAVED_FOR}
    if check_version(values.pop("format_version", FORMAT_VERSION), "The settings file") < FIRST_WITH_REMEDIES:
        values.setdefault("as_given", True)
    return Settings.build(**values)


def settings_to_toml(settings: Settings, checksum: str = "") -> str:
    origin = {SAVED_FOR: checksum} if checksum and settings.reading != ReadOptions() else {}
    return f"# Written by miknock {__version__}\n" + tomli_w.dumps(to_document(settings) | origin)


def settings_from_toml(text: str | bytes) -> Settings:
    return from_document(_parsed(text))


def _parsed(text: str | bytes) -> Document:
    try:
        document = tomllib.loads(_decoded(text) if isinstance(text, bytes) else text)
    except UnicodeDecodeError:
        raise InputError(f"The settings file is not UTF-8 text. Save it as UTF-8. {REMEDY}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"The settings file is not valid TOML: {error}. {REMEDY}") from None
    if not document:
        raise InputError(f"The settings file is empty. {REMEDY}")
    return document


def _decoded(content: bytes) -> str:
    found = chardet.detect(content, include_encodings=ENCODINGS, no_match_encoding="utf-8")
    return content.decode(found["encoding"] or "utf-8")  # It names none for a binary file.


def read_settings(path: Path | str) -> Settings:
    """Read a settings file, or that of the run folder `path`."""
    return settings_from_toml(_content(path))


def saved_for(path: Path | str) -> str | None:
    """The checksum of the data file that the settings' reading options belong to, if they name one."""
    return _parsed(_content(path)).get(SAVED_FOR)


def saved_format(source: Path | str | bytes) -> int:
    """Of a settings file, or of its content."""
    document = _parsed(source if isinstance(source, bytes) else _content(source))
    return check_version(document.get("format_version", FORMAT_VERSION), "The settings file")


def _content(path: Path | str) -> bytes:
    path = Path(path).expanduser()
    if path.is_dir():
        path /= "settings.toml"
    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"Cannot read the settings file {path}: {error.strerror}. Check the path.") from None
    if len(content) > LARGEST_FILE:
        raise InputError(f"{path} is too large to be a settings file. {REMEDY}")
    return content
