import re
import runpy
from pathlib import Path

import pytest

from evaopt.errors import EvaoptWarning, InputError
from evaopt.study import load
from evaopt.study.load import bundled_studies, load_study

ROOT = Path(__file__).parents[2]
TEXT = """# A comment
[horizon]
start = 2024-07-15T12:00:00
timezone = "Europe/Stockholm"
[fleet]
sessions = { path = "../logs/s.csv", timezone = "UTC", columns = { arrival = "In" } }
"""


def write(path, text=TEXT):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def test_paths_are_relative_to_the_file(tmp_path, monkeypatch):
    write(tmp_path / "studies" / "depot.toml")
    monkeypatch.chdir(tmp_path)
    study = load_study("studies/depot.toml")
    monkeypatch.chdir(ROOT)
    source = study.fleet.sessions[0].source
    assert (source.path, source.timezone, source.columns) == (tmp_path / "logs" / "s.csv", "UTC", {"arrival": "In"})
    assert study.name == "depot"
    assert load_study(study) is study


def test_text_is_the_files_own_until_the_study_changes(tmp_path):
    study = load_study(write(tmp_path / "a.toml"))
    assert study.text == TEXT
    assert "seed = 7" in study.model_copy(update={"seed": 7}).text


def test_all_problems_come_together(tmp_path):
    path = write(tmp_path / "a.toml", "sead = 1\n" + TEXT.replace("timezone =", "timzone =", 1) + "scale = -1\n")
    with pytest.raises(InputError) as raised:
        load_study(path)
    for part in (f"{path} has 4 problems", "mean 'seed'", "mean 'timezone'", "timezone: missing", "fleet.scale"):
        assert part in str(raised.value)


@pytest.mark.parametrize(("content", "message"), [(b"a = \n", "not valid TOML.*line 1"), (b"\x89\xff", "not UTF-8")])
def test_unreadable_files(tmp_path, content, message):
    (tmp_path / "a.toml").write_bytes(content)
    with pytest.raises(InputError, match=f"a.toml: {message}"):
        load_study(tmp_path / "a.toml")


def test_bundled_studies_load_by_name(tmp_path, monkeypatch):
    write(tmp_path / "depot" / "study.toml")
    (tmp_path / "not-a-study").mkdir()
    monkeypatch.setattr(load.resources, "files", lambda package: tmp_path)
    assert bundled_studies() == {"depot": tmp_path / "depot"}
    assert load_study("depot").folder == load_study(tmp_path / "depot").folder == tmp_path / "depot"
    with pytest.raises(InputError, match="Did you mean 'depot'"):
        load_study("depo")
    with pytest.raises(InputError, match="no such study file"):
        load_study("depot.toml")
    monkeypatch.chdir(tmp_path)
    with pytest.warns(EvaoptWarning, match="is the bundled study"):
        load_study("depot")


def test_reference_page_is_current(tmp_path):
    page = (ROOT / "docs" / "study-file.md").read_text(encoding="utf-8")
    assert page == runpy.run_path(str(ROOT / "docs" / "generate.py"))["render"](), "run: python docs/generate.py"
    assert "|  |" not in page, "every key needs a description"
    load_study(write(tmp_path / "example.toml", re.search("```toml\n(.*?)```", page, re.DOTALL)[1]))
