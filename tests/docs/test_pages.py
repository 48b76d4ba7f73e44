"""The README and the manual work as written. CONTRIBUTING.md has the rules for each kind of block."""

import io
import re
import shlex
import shutil
import tomllib
from contextlib import chdir, redirect_stdout
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import pytest
import typer
import xarray as xr

import evaopt
from evaopt.cli import main
from evaopt.cli.app import app
from evaopt.markets.registry import default_registry
from support.forked import run_python

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = "write-a-market.md"  # tests/kit/test_tutorial.py follows it, in an environment that it may install into
PLUGINS = "plugins.md"  # its TOML is a plugin's, and no study's

DEMO = "evaopt compare demo --out result.nc"  # run once, for all pages
REASONS = {"installs", "takes long", "needs MPI", "needs data that is not bundled"}
PLACEHOLDER = re.compile(r"\b[A-Z]{4,}\b|\[")
NUMBER = r"-?\d+(?:\.\d+)?"
FIGURE = re.compile(rf"{NUMBER}(?:\.\.{NUMBER})?")  # one number, or a range such as 4..7


class Block(NamedTuple):
    language: str
    code: str
    why_not_run: str | None
    file_name: str | None


def blocks_of(page):
    parts = re.split(r"```(\w*)\n(.*?)```", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for prose, language, code in zip(parts[:-1:3], parts[1::3], parts[2::3], strict=True):
        reason, name = re.search(r"<!-- not run: (.*) -->\n$", prose), re.search(r"Save this as `(.+?)`", prose)
        yield Block(language, code, reason and reason[1], name and name[1])


def run(line):
    program, *arguments = shlex.split(line, comments=True)
    assert program == "evaopt", f"only evaopt's commands can be run: {line}"
    with redirect_stdout(io.StringIO()) as printed:
        assert main(arguments) == 0, line
    return printed.getvalue()


def validate_as_part_of_a_study(code):
    tables = tomllib.loads(code)
    study = evaopt.load_study("aldik-2018" if "invest" in tables else "demo")
    evaopt.Study(**tomllib.loads(study.to_toml()) | tables)
    for name, options in tables.get("markets", {}).items():
        default_registry().market_types()[name].options_type(**options)


def holds(shown, printed):
    """Whether the printed number rounds to the figure shown, or into its range."""
    ends, value = [Decimal(end) for end in shown.split("..")], Decimal(printed)
    places = [end.as_tuple().exponent for end in ends]
    halves = [Decimal("0.5").scaleb(place) for place in places]
    return value.as_tuple().exponent <= min(places) and ends[0] - halves[0] <= value <= ends[-1] + halves[-1]


def assert_was_printed(shown, printed):
    """The words must be the same, and every figure must hold to the digits shown."""
    words = [f"({NUMBER})".join(map(re.escape, FIGURE.split(word))) for word in shown.split()]
    found = re.search(r"(?<!\S)" + r"\s+".join(words) + r"(?!\S)", printed)
    assert found, f"the page shows:\n{shown}\nbut this was printed:\n{printed}"
    wrong = [pair for pair in zip(FIGURE.findall(shown), found.groups(), strict=True) if not holds(*pair)]
    assert not wrong, f"shown and printed: {wrong}, in:\n{found[0]}"


@pytest.mark.parametrize(
    ("shown", "printed"),
    [("6.90", "6.90"), ("7", "6.90"), ("7", "7.02"), ("6.9", "6.94"), ("-32 to 96%", "-31.89  to 95.7%"),
     ("4..7", "3.66"), ("4..7", "7.02"), ("-37..-32", "-36.95"), ("0.0", "-0.0")],
)  # fmt: skip
def test_a_figure_holds_after_rounding(shown, printed):
    assert_was_printed(f"robust {shown}", f"before\nrobust   {printed}\nafter")


@pytest.mark.parametrize(
    ("shown", "printed"),
    [("6.90", "9.8"), ("6.90", "7.02"), ("6.90", "6.91"), ("6.90", "6.9"), ("7", "7.51"), ("7", "-7.00"), ("7", "70"),
     ("50", "48.12"), ("4..7", "3.49"), ("4..7", "7.51"), ("-37..-32", "-31.4"), ("7 USD", "7 EUR"), ("7", "7,000")],
)  # fmt: skip
def test_a_figure_that_does_not_hold_fails(shown, printed):
    with pytest.raises(AssertionError):
        assert_was_printed(f"robust {shown}", f"robust {printed}")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The result and the output of the README's `dev.py demo`."""
    folder = tmp_path_factory.mktemp("demo")
    with chdir(folder):
        return folder / "result.nc", run(DEMO)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.name != TUTORIAL and any(blocks_of(page))], ids=lambda page: page.name
)
def test_a_page_runs_as_written(page, demo, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result, demo_output = demo
    shutil.copy(result, tmp_path)
    printed, script = demo_output if page == README else "", ""
    for language, code, why_not_run, file_name in blocks_of(page):
        if why_not_run:
            assert why_not_run in REASONS
        elif file_name:
            Path(file_name).write_text(code, encoding="utf-8")
        elif language == "sh":
            lines = [line for line in code.splitlines() if not PLACEHOLDER.search(line.split("#")[0])]
            printed += "".join(demo_output if line == DEMO else run(line) for line in lines)
        elif language == "python":
            script += code
        elif language == "toml":
            tomllib.loads(code) if page.name == PLUGINS else validate_as_part_of_a_study(code)
        elif language == "text":
            assert_was_printed(code, printed)
        else:
            assert language in ("csv", "math"), f"no rule for a block of '{language}'"
    if script:  # in a process of its own, as it may register plugins
        run_python("-c", script)


def test_the_demo_plans_differ_by_more_than_the_gap(demo):
    profit = xr.load_dataset(demo[0])["profit"].to_pandas()
    mean, worst = profit.mean(axis=1), profit.min(axis=1)
    margin = 0.02 * abs(mean["direct"])
    assert mean["perfect-information"] - margin > mean["stochastic"] > mean["expected-value"] + margin
    assert mean["stochastic"] > mean["robust"] + margin
    assert worst["robust"] > worst["stochastic"] + margin


def commands(group=None, prefix="evaopt"):
    """Each command's options, by its full name."""
    found = {}
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            found |= commands(command, f"{prefix} {name}")
        else:
            spellings = [word for option in command.params for word in (*option.opts, *option.secondary_opts)]
            found[f"{prefix} {name}"] = {"--help", *(word for word in spellings if word.startswith("--"))}
    return found


def options_in(text):
    return set(re.findall(r"--[a-z][a-z-]*", text))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_shown_commands_and_options_exist(page):
    known, text = commands(), page.read_text(encoding="utf-8")
    shell = "".join(block.code for block in blocks_of(page) if block.language == "sh")
    for line in re.findall(r"`(evaopt [a-z][^`]*)`", text) + re.findall(r"evaopt [a-z][^#\n]*", shell):
        name = next((name for name in known if f"{line} ".startswith(f"{name} ")), None)
        assert name, line
        assert options_in(line) <= known[name], line
    assert options_in(" ".join(re.findall(r"`(--[^`]*)`", text))) <= set().union(*known.values())


def test_the_readme_links_to_every_page_and_to_no_missing_file():
    linked = {ROOT / path for path in re.findall(r"\]\(([^)#]+)", README.read_text(encoding="utf-8"))}
    assert [path for path in linked if not path.exists()] == []
    assert set(PAGES) - linked == {README, ROOT / "docs" / "index.md"}
