import re

import pytest

import evaopt
from evaopt.markets.registry import default_registry
from kit.environment import Environment


def test_the_new_package_installs_and_does_what_its_readme_says(tmp_path):
    environment = Environment(tmp_path / "env")
    environment.run("evaopt plugins new fast-reserve", tmp_path)
    folder = tmp_path / "fast-reserve"
    install, *commands = re.search(r"```sh\n(.*?)```", (folder / "README.md").read_text(), re.DOTALL)[1].splitlines()
    environment.run(install.replace("-e ", ""), folder)  # a wheel shows what an editable install would hide
    check, compare, tests = (environment.run(command, folder) for command in commands)
    assert check.stdout.endswith("Plugin 'fast-reserve' is sound.\n")
    assert "perfect-information" in compare.stdout and compare.stderr == ""
    assert "2 passed" in tests.stdout


@pytest.mark.parametrize("name", ["", "../up", "a/b", "9lives", "Loud", "two  words", "a--b", "end-", "x\n", "x" * 41])
def test_a_bad_name_is_refused(tmp_path, name):
    (inner := tmp_path / "inner").mkdir()
    with pytest.raises(evaopt.InputError, match="cannot name a plugin"):
        evaopt.new_plugin(name, parent=inner)
    assert list(tmp_path.rglob("*")) == [inner]


@pytest.mark.parametrize("name", ["energy", "studies"])
def test_a_taken_name_is_refused(tmp_path, name):
    with pytest.raises(evaopt.InputError, match="is taken"):
        evaopt.new_plugin(name, parent=tmp_path)


def test_nothing_is_overwritten(tmp_path):
    readme = evaopt.new_plugin("mine", parent=tmp_path) / "README.md"
    readme.write_text("my words")
    with pytest.raises(evaopt.InputError, match="already there"):
        evaopt.new_plugin("mine", parent=tmp_path)
    assert readme.read_text() == "my words"


@pytest.mark.parametrize("name", ["class", "reserve", "market", "a_1-b"])
def test_awkward_names_still_give_a_working_market(tmp_path, name):
    folder, module = evaopt.new_plugin(name, parent=tmp_path), {}
    exec(next(folder.glob("*/__init__.py")).read_text(), module)
    (market,) = module["evaopt_markets"]()
    with default_registry().trying(market):
        assert name in evaopt.check(folder / "study.toml").markets
