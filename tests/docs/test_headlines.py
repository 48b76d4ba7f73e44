"""The studies behind the figures on real data stay valid, and their note names every file that they read."""

import re
from pathlib import Path

import pytest

import evaopt

FOLDER = Path(__file__).resolve().parents[2] / "headlines"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.toml")), ids=lambda path: path.stem)
def test_a_headline_study_loads_and_its_sources_are_named(path):
    note = (FOLDER / "README.md").read_text()
    assert evaopt.load_study(path).name
    assert path.name in note
    for file in re.findall(r'"data/\w+/([^"]+)"', path.read_text()):
        assert file.split("_")[0] + "_" in note
