"""The reader's guesses with their overrides, and the choice of columns and rows."""

import zlib
from dataclasses import replace
from typing import Any

import streamlit as st

from miknock_core.base.doors import comma_items, comma_list
from miknock_core.base.errors import InputError
from miknock_core.base.phrases import counted, joined
from miknock_core.data.table import FileOutline
from miknock_core.prepare import tagging
from miknock_core.settings.settings import ReadOptions
from pages.shared import widgets
from pages.shared.session import opening
from pages.shared.session.opening import Opening
from pages.shared.widgets import links
from pages.shared.widgets.actions import edited
from pages.shared.widgets.text import plain

_SYMBOLS = {",": "comma", ".": "point", ";": "semicolon", "\t": "tab", " ": "space", "|": "bar", "'": "apostrophe"}
# Whoever mends a wrong guess knows the file's script, but seldom its code page.
_SCRIPTS = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "cp1257": "Baltic",
    "cp874": "Thai",
    "cp932": "Japanese",
    "gb18030": "simplified Chinese",
    "big5hkscs": "traditional Chinese",
    "cp949": "Korean",
}
_CHOICES = {
    "encoding": ("Encoding", ["utf-8", *_SCRIPTS, "latin-1", "utf-16", "mac-roman"]),
    "separator": ("Separator", [",", ";", "\t", "|", " "]),
    "decimal": ("Decimal mark", [".", ","]),
    "thousands": ("Thousands separator", ["", ".", ",", " ", "'"]),
}
_NUMBERS = {
    "header_row": ("Row with the names", "Counted from 1. Give 0 if the columns have no names."),
    "footer_rows": ("Footnote rows", "Rows at the end that are not data."),
}
_LAYOUT = ("separator", *_NUMBERS)  # only text files and sheets have these


def in_words(value: object) -> str:
    text = str(value)
    return f"{text}, {_SCRIPTS[text]}" if text in _SCRIPTS else _SYMBOLS.get(text, text) or "none"


def _meant(typed: Any) -> Any:
    """A script's name stands for its entry in the list. Python would take 'Cyrillic' or 'Greek' for an ISO encoding."""
    return next((page for page, script in _SCRIPTS.items() if script.casefold() == str(typed).casefold()), typed)


def title(option: str) -> str:
    return (_CHOICES | _NUMBERS).get(option, (option.replace("_", " ").capitalize(),))[0]


def sheet_choice(file: Opening, sheets: tuple[str, ...], used: str | None) -> None:
    if len(sheets) > 1:
        change = links.choice("sheet", sheets, used, lambda sheet: opening.override(file, sheet=sheet))
        st.selectbox("Sheet or table", width=320, **change)


def overrides(file: Opening, used: ReadOptions, columns: list[str]) -> None:
    """Each field shows its guess until it is overridden."""
    st.caption("Grey text is what was guessed. Choose a value to override it, and clear the field to guess again.")

    absent = [option for option in _LAYOUT if file.loaded and getattr(used, option) is None]

    def field(option: str) -> dict[str, Any]:
        guess = getattr(used, option)
        shown = "automatic" if guess is None else f"{in_words(guess)} (guessed)"
        chosen = getattr(file.options, option)
        change = links.clearable(option, chosen, lambda value: opening.override(file, **{option: _meant(value)}))
        return {"placeholder": shown, **change}

    with st.grid(3, min_column_width=200):
        for option, (label, usual) in _CHOICES.items():
            if option in absent:
                continue
            chosen = getattr(file.options, option)
            choices = usual if chosen is None or chosen in usual else [chosen, *usual]
            free = option != "decimal"
            with st.container():
                st.selectbox(label, choices, index=None, format_func=in_words, accept_new_options=free, **field(option))
        for option, (label, hint) in _NUMBERS.items():
            if option not in absent:
                with st.container():
                    st.number_input(label, value=None, step=1, help=hint, **field(option))
    left, right = st.columns(2)
    left.text_input(
        "Text that means missing",
        placeholder=comma_list(used.missing_markers or ()) or "the usual markers",
        help="A comma-separated list that replaces the usual markers in every column. "
        "Codes such as 99 are set column by column, on the Variables page.",
        **links.field(
            "missing_markers",
            comma_list(file.options.missing_markers or ()),
            lambda text: opening.override(file, missing_markers=comma_items(text) or None),
        ),
    )
    right.multiselect(
        "Columns to read exactly as written",
        list(dict.fromkeys([*columns, *file.options.keep_text])),
        help="No missing markers, case folding or conversion to numbers.",
        **links.selection(
            "keep_text", list(file.options.keep_text), lambda names: opening.override(file, keep_text=names)
        ),
    )


def subset(file: Opening, outline: FileOutline) -> None:
    """Choose the columns and rows to load."""
    labels, key = outline.columns, f"{file.source.id}-{zlib.crc32(repr(file.options).encode())}"
    rows = "" if outline.rows is None else f"{counted(outline.rows, 'row')} and "
    st.caption(f"The file has {rows}{counted(len(labels), 'column')}. Only what you choose here is loaded.")

    def described(name: str) -> str:
        return f"{name}: {labels[name]}" if labels[name] else name

    def add_matches() -> None:
        if not (query := st.session_state[f"pattern-{key}"]):
            return
        if not (found := tagging.search(labels, query)):
            raise InputError(f"No column's name or label fits '{query}'.")
        wanted = {*st.session_state[f"columns-{key}"], *found}
        st.session_state.update({f"columns-{key}": [n for n in labels if n in wanted], f"pattern-{key}": ""})

    so_far = st.session_state.get(f"columns-{key}", [name for name in file.options.columns if name in labels])
    left, right = st.columns([2, 1])
    names = left.multiselect("Columns", labels, so_far, format_func=described, placeholder="All", key=f"columns-{key}")
    typed = edited(f"pattern-{key}", add_matches)
    right.text_input("Add columns by pattern", placeholder="ST0*, PV*MATH", key=f"pattern-{key}", on_change=typed)
    # Rows are filtered under Variables. Only a file that is too large to load whole needs it done here.
    if filtering := not file.loaded or bool(file.options.where):
        _row_filter(file, outline, key)

    def load() -> None:
        widgets.require_accepted()
        now = st.session_state
        by = now[f"by-{key}"] if filtering else ()
        where = {name: values for name in by if (values := now.get(f"where-{key}-{name}"))}
        opening.read(replace(file, options=file.options.replace(columns=now[f"columns-{key}"], where=where)))

    label = f"Load {counted(len(names), 'column') if names else 'all columns'}"
    widgets.button(label, load, type="primary", key="load")
    listed = {"Column": list(labels)} | ({"Label": list(labels.values())} if any(labels.values()) else {})
    st.dataframe(listed, hide_index=True, row_height=30, height=min(300, 30 * len(labels) + 38))


def _row_filter(file: Opening, outline: FileOutline, key: str) -> None:
    earlier = {name: values for name, values in file.options.where.items() if name in outline.columns}
    left, right = st.columns([1, 2])
    names = left.multiselect("Load rows by", outline.columns, list(earlier), placeholder="All rows", key=f"by-{key}")
    for name in names:
        labels = outline.value_labels.get(name, {})
        right.multiselect(
            f"Keep rows where {plain(name)} is",
            list(dict.fromkeys([*labels, *earlier.get(name, ())])),
            earlier.get(name),
            format_func=lambda code, labels=labels: f"{labels[code]} ({code})" if code in labels else code,
            accept_new_options=True,
            placeholder=f"Choose or type a value{', such as ' + joined(list(labels.values())[:1]) if labels else ''}",
            key=f"where-{key}-{name}",
        )
