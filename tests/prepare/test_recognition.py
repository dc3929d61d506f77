from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from miknock_core.data.frames import table_from_frame
from miknock_core.prepare.building import guess_settings, prepare
from miknock_core.prepare.recognition import propose_design
from miknock_core.settings.settings import Settings
from tests.prepare.samples import screen


@pytest.fixture(scope="module")
def files(schools, factors):
    w, zone, half = schools["w"], schools["zone"], schools["half"]
    school, base = 2 * zone + half, np.exp(schools["trait"])

    def replicates(pattern, method):
        return {pattern.format(r + 1): w * column for r, column in enumerate(factors[method].T)}

    iea = {"IDSCHOOL": school, "WGTADJ1": 1 + zone / 50, "WGTFAC1": base, "WGTFAC3": w / base, "HOUWGT": w / 12}
    iea |= {"TOTWGT": w, "JKZONE": zone, "JKREP": half}
    civic = {"IDSCHOOL": school, "TOTWGTS": w, "WGTFAC1": base, "WGTADJ1S": 1 + zone / 50}
    ess = {"cntry": np.where(zone < 12, "AT", "BE"), "dweight": w / 11, "pspwght": w / 12, "pweight": 1.5 + (zone < 12)}
    columns = {
        "PISA": {"CNTSCHID": school, "W_FSTUWT": w, "WVARSTRR": zone, "UNIT": half} | replicates("W_FSTURWT{}", "fay"),
        "TIMSS": iea | {"ASMMAT01": schools["y"]},
        "PIRLS": iea | {"ASRREA01": schools["y"]},
        "ICCS": civic | {"JKZONES": zone, "JKREPS": half, "PV1CIV": schools["y"]},
        "ICILS": civic | {"PV1CIL": schools["y"]} | replicates("SRWGT{}", "jk2"),
        "TALIS (teachers)": {"IDSCHOOL": school, "SCHWGT": base, "TCHWGT": w} | replicates("TRWGT{}", "fay"),
        "PIAAC": {"SPFWT0": w, "VARSTRAT": zone, "VARUNIT": half + 1} | replicates("SPFWT{}", "jk1"),
        "NAEP": {"origwt": w, "repgrp1": zone, "jkunit": half + 1} | replicates("srwt{:02d}", "jk2"),
        "ESS": ess | {"anweight": w, "stratum": zone % 12, "psu": school},
        "NHANES": {"WTINT2YR": w * 0.9, "WTMEC2YR": w, "SDMVSTRA": zone, "SDMVPSU": half + 1},
        "DHS (women or children)": {"v001": school, "v005": (w * 1e5).round(), "v021": school, "v022": zone},
    }
    shared = {"final_score": schools["y"], "x": schools["x"]}
    return {name: table_from_frame(pd.DataFrame(shared | each)) for name, each in columns.items()}


BOTH = {"weights": "TOTWGT", "cluster_weights": ("WGTFAC1", "WGTADJ1"), "replicate_method": "jk2-both"}
EXPECTED = {
    "PISA": {"weights": "W_FSTUWT", "fay": 0.5, "cluster": ("CNTSCHID",)},
    "TIMSS": BOTH | {"jackknife": ("JKZONE", "JKREP")},
    "PIRLS": BOTH,
    "ICCS": {"cluster_weights": ("WGTFAC1", "WGTADJ1S"), "jackknife": ("JKZONES", "JKREPS"), "replicate_method": None},
    "ICILS": {"weights": "TOTWGTS", "replicate_method": "jk2", "fay": None},
    "TALIS (teachers)": {"weights": "TCHWGT", "cluster_weights": "SCHWGT", "fay": 0.5},
    "PIAAC": {"weights": "SPFWT0", "replicate_method": "jk1", "cluster": ()},
    "NAEP": {"weights": "origwt", "replicate_method": "jk2"},
    "ESS": {"weights": "anweight", "psu": ("psu",), "strata": ("cntry", "stratum"), "cluster": ()},
    "NHANES": {"weights": "WTMEC2YR", "psu": ("SDMVPSU",), "strata": ("SDMVSTRA",)},
    "DHS (women or children)": {"weights": "v005", "psu": ("v021",), "strata": ("v022",)},
}


def design_findings(table, settings):
    return {each.notice.code: each for each in screen(table, settings) if each.notice.code.startswith("sampling.")}


@pytest.mark.parametrize("study", EXPECTED)
def test_a_known_study_gets_its_design_and_no_design_column_is_a_candidate(files, study):
    table = files[study]
    settings = guess_settings(table).replace(outcome=("final_score",), use=("x",))
    assert propose_design(table, ()).name == study
    assert {name: getattr(settings, name) for name in EXPECTED[study]} == EXPECTED[study]
    dataset, _ = prepare(table, settings)
    assert not [each.text for each in dataset.notices if each.severity == "warning" and "sampling" in each.code]
    by_default = prepare(table, Settings(outcome=("final_score",)))[1].use
    assert set(by_default) <= {"x", "cntry", "IDSCHOOL", "CNTSCHID", "ASMMAT01", "ASRREA01", "PV1CIV", "PV1CIL"}


@pytest.mark.parametrize("study", EXPECTED)
def test_an_unused_design_is_warned_of_and_its_remedy_settles_it(files, study):
    table, settings = files[study], Settings(task="fit", outcome=("final_score",), use=("x",))
    found = design_findings(table, settings)
    assert {code for code, each in found.items() if each.text} == {"sampling.unused_weight", "sampling.unused_design"}
    mended = found["sampling.unused_design"].remedies[0].apply(settings)
    assert prepare(table, mended)[0].sampling_units.count == 48
    assert not [each for each in design_findings(table, mended).values() if each.severity == "warning"]


@pytest.mark.parametrize(
    ("study", "changes", "code"),
    [
        ("TIMSS", {"cluster_weights": "WGTADJ1"}, "partial_weight"),
        ("TIMSS", {"cluster_weights": None}, "unused_cluster_weight"),
        ("TALIS (teachers)", {"weights": "SCHWGT", "cluster_weights": None}, "other_weight"),
        ("ESS", {"weights": "dweight"}, "pooled_weight"),
        ("PISA", {"replicate_weights": ("W_FSTURWT1*",)}, "some_replicates"),
    ],
)
def test_a_wrong_part_of_a_known_design_is_warned_of(files, study, changes, code):
    table = files[study]
    settings = guess_settings(table).replace(outcome=("final_score",), use=("x",), ignore=(), **changes)
    finding = design_findings(table, settings)[f"sampling.{code}"]
    assert finding.text
    assert f"sampling.{code}" not in design_findings(table, finding.remedies[0].apply(settings))


@pytest.mark.parametrize(
    ("study", "name", "method"),
    [
        ("TIMSS", "ASGNZLM5.sav", None),
        ("TIMSS", "bsgitam6.sav", "jk2-both"),
        ("PIRLS", "ASGAUTR3.sav", None),
        ("PIRLS", "ASGAUTR4.sav", "jk2-both"),
        ("TIMSS", "timss2011_austria.csv", None),
    ],
)
def test_the_cycle_decides_the_replicates_a_zone(files, study, name, method):
    assert guess_settings(replace(files[study], name=name)).replicate_method == method


def test_replicates_vouch_for_a_weight_with_a_doubtful_name(replicated):
    settings = guess_settings(table_from_frame(replicated("jk1")))
    assert (settings.weights, settings.replicate_method, len(settings.replicate_weights)) == ("w", "jk1", 48)


def test_repeated_measures_stay_candidates(schools):
    rng = np.random.default_rng(0)
    measures = {f"rep{k}": rng.normal(20, 3, len(schools)) for k in range(1, 10)}
    table = table_from_frame(schools[["y"]].assign(**measures))
    assert prepare(table, Settings(outcome=("y",)))[1].use == tuple(measures)
