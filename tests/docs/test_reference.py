"""The built manual has every public name, option and variable, and no class that is internal."""

import ast
import html
import importlib
import re
from pathlib import Path

import pytest
import typer
from mkdocs.commands.build import build
from mkdocs.config import load_config

import evaopt
from evaopt.cli.app import app
from evaopt.kit.probes import TYPICAL_BY_UNITS
from evaopt.markets.registry import Hooks

ROOT = Path(__file__).parents[2]
PUBLIC = {
    name: importlib.import_module(name).__all__ for name in ("evaopt", "evaopt.api", "evaopt.figures", "evaopt.testing")
}


@pytest.fixture(scope="module")
def text_of(tmp_path_factory):
    """The words of a built page, without the menu."""
    site = tmp_path_factory.mktemp("site")
    config = load_config(str(ROOT / "mkdocs.yml"), site_dir=str(site), strict=False)  # links are the linter's job
    build(config)

    def text(page):
        body = (site / f"{page}.html").read_text(encoding="utf-8").split('role="main"')[1].split("<footer")[0]
        return html.unescape(re.sub(r"<[^>]*>", " ", body))

    return text


def missing(names, text):
    return sorted(set(names) - set(re.findall(r"[\w-]+", text)))


def leaves(group, words=("evaopt",)):
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from leaves(command, (*words, name))
        else:
            yield " ".join((*words, name)), command


def test_the_reference_is_whole(text_of):
    python, plugins = text_of("python"), text_of("plugins")
    assert missing([*PUBLIC["evaopt"], *PUBLIC["evaopt.figures"]], python) == []
    assert missing([*PUBLIC["evaopt.api"], *PUBLIC["evaopt.testing"]], plugins) == []
    for kind in (Hooks, *(getattr(evaopt.api, name) for name in PUBLIC["evaopt.api"] if name[0].isupper())):
        if isinstance(kind, type) and kind.__module__.startswith("evaopt"):
            members = [*vars(kind), *vars(kind).get("__annotations__", ())]
            assert missing([name for name in members if not name.startswith(("_", "model_"))], plugins) == [], kind
    assert [units for units in TYPICAL_BY_UNITS if f'"{units}"' not in plugins] == []

    commands = text_of("commands").split("Every command")[-1]
    for name, command in leaves(typer.main.get_command(app)):
        own = re.split(r"evaopt (?!bids\.)[a-z]", commands.split(f" {name} ", 1)[1])[0]
        flags = [
            word for each in command.params for word in (*each.opts, *each.secondary_opts) if word.startswith("--")
        ]
        assert missing(flags, own) == [], name

    sources = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "evaopt" / "results").rglob("*.py"))
    # From the source, so that a table which docs/reference.py does not know of is noticed.
    variables = re.findall(r'"(\w+)": (?:Description\(|\(\s*[^"]*(?:"\w+"[^"]*)?Description\()', sources)
    assert {"profit", "npv", "session_energy", "operated_profit"} <= set(variables)
    assert missing(variables, text_of("results")) == []


def test_the_reference_names_no_internal_class(text_of):
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "evaopt").rglob("*.py")]
    classes = {node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef)}
    internal = {
        name for name in classes.difference(*PUBLIC.values()) if re.search("[a-z][A-Z]", name)
    }  # no plain words
    for page in ("python", "plugins", "commands", "results"):
        assert internal & set(re.findall(r"\w+", text_of(page))) == set(), page
