import io
import os

import pandas as pd
import pytest

from miknock_core.runs.service.drafts import UNEDITED_KEPT

PAGES = ("variables", "run", "selection", "model", "diagnostics", "export")


@pytest.mark.parametrize("page", PAGES)
def test_a_later_page_leads_back_to_the_data(new_tab, page):
    assert "Go to the data" in new_tab(page).buttons


def test_the_example_is_one_click_and_ready_to_run(new_tab):
    tab = new_tab()
    assert "Simulated" in tab.text + tab.app.card[1].caption_text
    tab.click("Load the example").open_tab("data-tab", "What is missing")
    assert tab.app.get("plotly_chart")
    assert "Start" in tab.go("run").buttons


def test_an_upload_is_previewed_and_survives_a_refresh(tagged, new_tab, survey):
    again = new_tab(**tagged.url)
    assert again.draft.settings == tagged.draft.settings
    assert again.draft.table.checksum == tagged.draft.table.checksum
    assert again.app.dataframe[0].value["score"].tolist() == survey["score"].head(200).tolist()
    assert new_tab().click("Continue").draft.settings.outcome == ("score",)


def test_a_refused_file_names_the_cause_and_keeps_the_work(tagged):
    tagged.go("data").upload("nothing.csv", b" ")
    assert "empty" in tagged.errors
    assert tagged.click("Go back to survey.csv").draft.settings.outcome == ("score",)


def test_refused_files_do_not_push_the_work_off_the_shelf(tagged, new_tab):
    tagged.go("data")
    for _ in range(UNEDITED_KEPT):
        tagged.upload("nothing.csv", b" ").click("Go back")
    assert new_tab(**tagged.url).draft.settings == tagged.draft.settings


def test_other_data_open_on_their_preview_with_no_search_left_over(tagged):
    tagged.fill("Search columns", "hours").go("data").open_tab("data-tab", "Open other data")
    tagged.app.session_state["data-tab"] = "Open other data"
    assert tagged.click("Load the example").app.session_state["data-tab"] == "Preview"
    assert len(tagged.go("variables").app.data_editor[0].value) == len(tagged.draft.table.columns)


def test_removing_the_data_leaves_no_copy(tagged, store):
    assert tagged.go("data").open_tab("data-tab", "Work in progress").click("Remove survey.csv").draft is None
    assert not [path for path in store.config.runs_folder.rglob("*") if path.is_file()]


def test_an_ambiguous_file_asks(new_tab):
    tab = new_tab().upload("unclear.csv", "a\tb\n" + "".join(f"{k + 1},{k + 101}\tx{k % 2}\n" for k in range(30)))
    assert tab.draft is None
    assert tab.click("Decimal mark: comma").draft.table.frame["a"][0] == 1.101
    assert tab.draft.settings.reading.decimal == ","


def test_an_override_reads_again_and_keeps_the_tags(tagged):
    tagged.go("data").open_tab("data-tab", "How it was read")
    assert "comma" in tagged.app.selectbox(key="separator").proto.placeholder
    tagged.app.session_state["data-tab"] = "How it was read"
    tagged.set("footer_rows", 12)
    assert len(tagged.draft.table.frame) == 348
    assert (tagged.draft.settings.outcome, tagged.draft.settings.reading.footer_rows) == (("score",), 12)


def test_an_encoding_is_found_by_its_script(new_tab):
    tab = new_tab().upload("marks.csv", ("id,age,итог\n" + "1,25,3\n2,31,4\n" * 400).encode("cp1251"))
    tab.open_tab("data-tab", "How it was read")
    assert "cp1251, Cyrillic" in (options := tab.app.selectbox(key="encoding").options)
    options.append("Cyrillic")  # as typing it does
    tab.app.session_state["data-tab"] = "How it was read"
    tab.set("encoding", "Cyrillic")
    assert (list(tab.draft.table.columns)[-1], tab.draft.settings.reading.encoding) == ("итог", "cp1251")


def test_another_sheet_can_be_chosen(new_tab, survey):
    with pd.ExcelWriter(workbook := io.BytesIO(), engine="xlsxwriter") as writer:
        survey.to_excel(writer, sheet_name="pupils", index=False)
        survey[["school", "weak"]].head(9).to_excel(writer, sheet_name="schools", index=False)
    tab = new_tab().upload("book.xlsx", workbook.getvalue())
    if tab.draft is None:
        tab.click("pupils")
    assert tab.set("sheet", "schools").draft.table.frame.shape == (9, 2)


def test_a_path_lists_columns_before_it_loads_the_chosen_ones(new_tab, survey, tmp_path):
    survey.to_csv(tmp_path / "big.csv", index=False)
    tab = new_tab().set("path", str(tmp_path / "big.csv"))
    assert tab.draft is None
    tab.fill("Add columns by pattern", "noise*, score").fill("Load rows by", ["books"])
    tab.fill("Keep rows where books is", ["few"]).click("Load 5 columns")
    assert tab.draft.table.frame["score"].tolist() == survey.loc[survey["books"] == "few", "score"].tolist()
    assert tab.draft.table.frame.shape[1] == 5


def test_a_shared_server_offers_only_its_data_folder(new_tab, survey, tmp_path, monkeypatch):
    monkeypatch.setenv("MIKNOCK_SHARED", "1")
    app = new_tab().app
    assert not app.text_input and not app.selectbox
    (tmp_path / "open").mkdir()
    survey.to_csv(tmp_path / "open" / "wave.csv", index=False)
    monkeypatch.setenv("MIKNOCK_DATA_FOLDER", str(tmp_path / "open"))
    tab = new_tab()
    assert not tab.app.text_input and tab.app.selectbox(key="path").options == ["wave.csv"]
    assert len(tab.set("path", "wave.csv").click("Load all columns").draft.table.frame) == 360


def test_on_a_shared_server_drafts_are_private_and_expire(new_tab, survey, tmp_path, monkeypatch):
    monkeypatch.setenv("MIKNOCK_SHARED", "1")
    monkeypatch.setenv("MIKNOCK_EXPIRY_DAYS", "1")
    owner = new_tab().upload("mine.csv", survey.to_csv(index=False))
    stranger = new_tab(**owner.url)
    assert stranger.draft is None and not any("mine.csv" in label for label in stranger.buttons)
    (folder,) = (tmp_path / "runs" / ".drafts").glob("*/*")
    os.utime(folder, (0, 0))
    new_tab()
    assert not folder.exists()
