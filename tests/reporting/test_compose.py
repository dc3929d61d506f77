import re
from dataclasses import replace

import numpy as np
import pytest

import miknock_core as mk
from miknock_core.analysis.diagnostics import diagnose
from miknock_core.design.variable import Variable
from miknock_core.reporting import FORMATS
from miknock_core.reporting.compose import compose
from miknock_core.reporting.content import Paragraph
from miknock_core.reporting.subjects.calibration import calibration_sentence
from miknock_core.reporting.subjects.coefficients import coefficient_table, forest
from miknock_core.reporting.subjects.effect_sentences import importance_sentence
from miknock_core.reporting.subjects.gaps import gaps_figure, imputed_distributions, traces
from miknock_core.reporting.subjects.methods import methods_paragraphs
from miknock_core.reporting.subjects.sample import analysed_sentence
from miknock_core.reporting.subjects.selection import promise, selection_sentence, target_phrase, votes_figure
from miknock_core.reporting.subjects.sources import record_table
from miknock_core.reporting.subjects.variances import caterpillar, variance_table
from miknock_core.reporting.writers import html
from tests.reporting.reading import numbers, said


def test_the_answer_leads_and_the_record_ends(result):
    report = compose(result)
    titles = [section.title for section in report.sections]
    front = ["Summary", "Warnings", "Sample", "Selection", "Effects", "Methods", "References"]
    assert titles[:7] == front and report.sections[7].opens_appendix
    assert report.sections[-1].blocks == (record_table(result),)
    leads = {block.lead: block.text for block in report.sections[0].blocks}
    assert (leads["Analysed."], leads["What matters most."]) == (analysed_sentence(result), importance_sentence(result))
    status = result.coefficients.set_index("variable").loc["status"]
    assert {round(status[name], 2) for name in ("estimate", "ci_low", "ci_high")} <= set(
        numbers(leads["What matters most."])
    )
    assert round(100 * result.variance["null_low"].iloc[-1], 1) in numbers(leads["Variance."])
    labels = {label: block for section, blocks in report.numbered() for label, block in blocks if not section.letter}
    assert list(filter(None, labels)) == ["Table 1", "Figure 1", "Table 2", "Table 3"]
    assert numbers(labels["Table 1"].title) == [237, 24]


def test_the_methods_are_short_and_the_share_missing_is_one_figure(result):
    report = compose(result)
    methods = next(section for section in report.sections if section.title == "Methods")
    assert len(methods.blocks) == 3 and len(said([methods]).split()) < 350
    assert all(paragraph in said(report.sections[7:]) for paragraph in methods_paragraphs(result))
    captions = " ".join(getattr(block, "caption", "") for section in report.sections for block in section.blocks)
    shares = re.findall(r"([\d.]+)% of (?:all )?the [\w' ]*?(?:values|cells)", said(report.sections) + captions)
    assert len(shares) == 3 and set(shares) == {f"{100 * result.dataset.missing_rate:.1f}"}


def test_the_report_follows_the_threshold(result):
    moved = result.at(0.9, pfer=1)
    whole = said(compose(moved).sections)
    answer, planned = selection_sentence(moved), target_phrase(result.settings)
    assert answer in whole and numbers(answer) == [0.9, 1, 2, 4]
    methods = methods_paragraphs(moved)[2]
    assert methods in whole and "90%" in methods
    assert methods.count(planned) == 1 and planned in said(compose(moved, appendix=False).sections)
    assert promise(moved.decision) in whole
    assert all(notice.text in whole for notice in moved.notices)


def test_a_doubt_stays_without_the_appendix(result):
    doubts = [check for check in diagnose(result) if check.verdict != "ok"]
    front = said(compose(result, appendix=False).sections)
    assert doubts
    assert all(check.finding in front for check in doubts)
    assert not any(check.finding in front for check in diagnose(result) if check.verdict == "ok")


def test_a_calibration_at_another_target_is_flagged(result, calibration):
    same, other = (
        next(section.blocks[0] for section in compose(each, calibration).sections if section.title == "Rehearsal")
        for each in (result.at(0.9), result.at(pfer=1))
    )
    assert same == Paragraph(calibration_sentence(calibration, result.at(0.9)))
    assert (other.kind, numbers(other.text)) == ("warning", [2])


def test_a_fit_has_no_selection(make_result):
    report = compose(make_result(task="fit"))
    assert not {"Selection", "The selection in full", "Sensitivity", "Rehearsal"} & {
        section.title for section in report.sections
    }
    assert not re.search("knockoff|threshold|candidate|pfer", html.render(report).decode(), re.IGNORECASE)


@pytest.mark.parametrize(
    "options",
    [
        {"clustered": False, "variables": tuple(Variable(name, "continuous") for name in "abc")},
        {"gaps": False},
        {"binary": True},
        {"fdr": 0.2},
        {"holdout": 0.5},
        {"plausible": 2, "weights": "w"},
        {"task": "fit", "variables": ()},
        {"variables": tuple(Variable(f"v{j}", "nominal", "always", tuple(map(str, range(90)))) for j in range(4))[:3]
         + (Variable("x", "continuous"),), "task": "fit"},
    ],
    ids=["one level", "complete", "logit", "fdr", "holdout", "survey", "null model", "too many columns"],
)  # fmt: skip
def test_no_kind_of_result_prints_a_placeholder(make_result, options):
    page = html.render(compose(make_result(**options))).decode()
    assert ("Variance decomposition" in page) == options.get("clustered", True)
    assert not re.findall(r".{30}\b(?:nan|NaN|None|inf)\b|[a-z]  [a-z]", page.partition("<body>")[2])


def test_figures_that_do_not_apply_are_none(make_result):
    result = make_result((), task="fit", clustered=False)
    names = (forest, caterpillar, gaps_figure, traces, imputed_distributions)
    assert [figure(result) for figure in names] == [None] * 5


def test_columns_and_figures_without_content_are_left_out(make_result, result):
    complete = make_result(gaps=False, clustered=False, binary=True)
    assert "FMI" in coefficient_table(result).header and "FMI" not in coefficient_table(complete).header
    assert variance_table(complete) is None and "3.29" not in str(variance_table(make_result(binary=True)).frame())
    assert votes_figure(complete.decision) is None
    steady = replace(result, evidence=replace(result.evidence, w=np.abs(result.evidence.w)))
    (said, _), moving = (
        next(section.blocks for section in compose(each).sections if section.title == "Sensitivity")
        for each in (steady, result)
    )
    assert re.findall(r"\d(?:\.\d)?", said.text) == ["0.1", "1"] and len(moving) == 4


@pytest.mark.parametrize("suffix", FORMATS)
def test_the_api_writes_the_short_report(result, tmp_path, suffix):
    mk.report(result, path := tmp_path / f"short{suffix}", appendix=False, describe_by="noise")
    assert path.stat().st_size > 5000
    if suffix in (".html", ".tex"):
        text = path.read_text(encoding="utf-8")
        assert "The sample by noise" in text
        assert "Appendix" not in text
