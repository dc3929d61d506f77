"""A result in a screenful."""

from collections.abc import Iterable

from miknock_core.analysis.comparison import Subgroups
from miknock_core.analysis.diagnostics import Check
from miknock_core.analysis.result import Result
from miknock_core.base.notices import Notice
from miknock_core.base.phrases import counted, joined
from miknock_core.cli.console import print_table, say, tell
from miknock_core.reporting.content import Grid
from miknock_core.reporting.subjects import comparison, exposure
from miknock_core.reporting.subjects.coefficients import coefficient_table, marks_legend, selection_caveat
from miknock_core.reporting.subjects.comparison import overview_table
from miknock_core.reporting.subjects.effect_numbers import plain_scale
from miknock_core.reporting.subjects.effect_sentences import importance_sentence, kept_sentence
from miknock_core.reporting.subjects.effects import effects_table
from miknock_core.reporting.subjects.remarks import Remark, remarks
from miknock_core.reporting.subjects.sample import sample_units
from miknock_core.reporting.subjects.selection import findings_sentence, search_sentence, selected_phrase
from miknock_core.reporting.subjects.variances import variance_sentence, variance_table
from miknock_core.reporting.text import optional

MOST_ROWS = 12  # of a table on the screen
MOST_NOTES, MOST_NAMED = 4, 20


def print_notices(notices: Iterable[Notice]) -> None:
    """The warnings, what was decided, and the first few notes."""
    said = [remark for remark in remarks(notices) if not remark.advice]
    held_back = [remark for remark in said if remark.severity == "note" and not remark.decided][MOST_NOTES:]
    _print_remarks(remark for remark in said if remark not in held_back)
    if held_back:
        tell(f"The report has {counted(len(held_back), 'more note')}.")


def _print_remarks(said: Iterable[Remark]) -> None:
    for remark in said:
        if remark.decided:
            tell("\n".join(f"Decided: {notice.text}" for notice in remark.notices))
        else:
            tell(f"{remark.severity.capitalize()}: {remark.text}")


def print_doubts(notices: Iterable[Notice], checks: Iterable[Check]) -> None:
    """What could change a conclusion. The report has the other notices."""
    _print_remarks(remark for remark in remarks(notices) if remark.pressing or remark.decided)
    for check in checks:
        if check.verdict != "ok":
            tell(f"{check.verdict.capitalize()}: {check.finding} {check.next_step}")


def print_summary(result: Result, notices: Iterable[Notice], checks: Iterable[Check]) -> None:
    """The answer, and then what could change it."""
    rows, tally = counted(result.model.rows, "row"), result.family.tally(result.estimation_data.outcome)
    say(f"Model of {result.dataset.outcome.name}: {rows}{sample_units(result)}. {tally}".rstrip())
    if name := result.settings.effect_of:
        _say(exposure.effect_sentence(result), exposure.assumptions(name))
        _say(exposure.adjustment_sentence(result), exposure.terms_sentence(result), exposure.overlap_sentence(result))
    else:
        _say(
            selection_line(result),
            findings_sentence(result, brief=True),
            search_sentence(result, fitted=True) * bool(result.shape.finds),
        )
        if (table := effects_table(result)) is not None and len(table.rows) <= MOST_ROWS:
            say()
            print_grid(table, with_note=False)
            _say(f"{_legend(result)}\n")
        elif not result.model.variables:
            for grid in filter(None, [coefficient_table(result), variance_table(result)]):
                say()
                print_grid(grid, with_note=False)
            say()
        else:
            _say(kept_sentence(result, most=1), importance_sentence(result, most=1))
        _say(variance_sentence(result))
    print_doubts(notices, checks)


def _legend(result: Result) -> str:
    """What a table of effects cannot be read without."""
    legend = marks_legend([result.variables[name] for name in result.model.variables])
    return f"Differences are in {plain_scale(result).predicted}.{selection_caveat(result)} {legend}".rstrip()


def _say(*sentences: str) -> None:
    if text := "\n".join(filter(None, sentences)):
        say(_plain_minus(text))


def selection_line(result: Result) -> str:
    """Empty for a fit."""
    if (decision := result.decision) is None:
        return ""
    settings, layer = decision.settings, decision.first_layer
    if settings.fdr is not None:
        target = f"FDR {settings.fdr:g}"
    else:
        rules = {"pfer": f"PFER {settings.pfer:g}", "threshold": f"threshold {settings.threshold:g}"}
        target = ", ".join(rule for name, rule in rules.items() if name not in settings.traits.unused)
    how, names = f"{settings.method}, {target}, seed {settings.seed}", optional(": {}", joined(layer.names, MOST_NAMED))
    counts = f"{len(decision.names)} of {len(decision.selected)} candidates"
    return f"Selected {selected_phrase(decision) if decision.wholes else counts} ({how}){names}."


def print_subgroups(subgroups: Subgroups) -> None:
    if doubted := sum(map(bool, subgroups.cautions.values())):
        tell(f"Warning: the report lists warnings within {counted(doubted, 'subgroup')}.")
    say(comparison.scope(subgroups))
    if len(subgroups) <= MOST_ROWS:
        print_grid(overview_table(subgroups), with_note=False)
    _say(comparison.effects_sentences(subgroups))
    if subgroups.selects:
        _say(comparison.selection_sentence(subgroups), comparison.target_caveat(subgroups))


def print_grid(grid: Grid, *, with_note: bool = True) -> None:
    """A table of the report, with its rounding."""
    rows = [[_plain_minus(str(cell)) for cell in row.cells] for row in grid.rows]
    for cells, row in zip(rows, grid.rows, strict=True):
        if row.indented:
            cells[0] = f"  {cells[0]}"
    print_table(grid.header, rows)
    if with_note:
        say(f"\n{grid.note}")


def _plain_minus(text: str) -> str:
    return text.replace("−", "-")
