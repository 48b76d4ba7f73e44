"""What programs may rely on. A name, argument, hook or flag may be added here, and never renamed or taken away."""

import dataclasses
import inspect

import pytest
import typer

import evaopt
from evaopt import api, figures, testing
from evaopt.cli.app import app
from evaopt.markets.registry import Hooks

SEARCH = "method gap time_limit workers out on_progress"
PLANNING = f"{SEARCH} solver fixed"
FUNCTIONS = {
    "backtest": "study start end * approaches workers out method gap time_limit policy on_progress",
    "bids": "result * out gate node approach",
    "check": "study",
    "check_plugin": "plugin * study time_limit",
    "compare": f"study * approaches operate policy {PLANNING}",
    "convert": "file * out timezone location max_kw day_first columns where units ignore column unit",
    "dispatch": "result * scenario out approach",
    "evaluate": f"study bids * operate policy {SEARCH}",
    "export": "study * out approach",
    "frontier": f"study * sweep values {PLANNING}",
    "init": "name folder",
    "invest": "study * out workers gap time_limit on_progress",
    "load_study": "study",
    "new_plugin": "name * parent",
    "plugins": "",
    "pyomo_model": "study approach",
    "read_model": "model * out",
    "report": "result * out",
    "scenario_models": "study",
    "schedule": "study at cars bids * policy format out",
    "solve": f"study * approach {PLANNING}",
    "sweep": f"study vary * approaches operate policy {PLANNING}",
}
CLASSES = "EvaoptError EvaoptWarning InputError PluginError SolveError Study"
FOR_PLUGINS = """Desk Dispatch FleetTotals Floats Gate Generator History Hours InputError InputFile Layout Leg Market
    Offer Options Policy PriceSteps Report Reserve ReserveOptions RiskMeasure Series Situation State hookimpl
    read_number_table register_plugin unregister_plugin"""
FIGURES = """calibration cash convergence cumulative_profit delivery feeder_limits feeder_voltages mean_against_worst
    net_present_value positions power profits sweep tornado tree voltages worst_days"""
HOOKS = "evaopt_figures evaopt_generators evaopt_layouts evaopt_markets evaopt_policies evaopt_risk_measures"
# In order, as these are also given by position.
FIELDS = {
    "Gate": "name closes days_before day_starts_at lead_minutes minutes",
    "History": "times series days",
    "Layout": """name kind columns optional skip_rows timezone home_timezone day_first plain locations location_prefix
        repeats_a_minute_late sampled derive series_names zone_columns default_location signs headers_under_title
        keep_rows parts block_prices""",
    "Leg": "direction power_factor endurance_hours called_share energy_price",
    "Offer": "bid_kw held_kw shortfall_kw offered_kw",
    "Reserve": "name gate legs minutes eligible has_capacity_price starts_at pay_as_bid hours price_per_block "
    "real_time_market",
    "Series": "name units gate required limits fallback known hours",
}
SEARCH_FLAGS = "--method --gap --time-limit --workers --out --set"
PLANNING_FLAGS = f"{SEARCH_FLAGS} --solver --fixed"
FLAGS = {
    "backtest": f"--details --from --to --approaches --policy {SEARCH_FLAGS}",
    "bids": "--out --gate --node --approach",
    "check": "--set",
    "compare": f"--details --approaches --operate --policy {PLANNING_FLAGS}",
    "convert": "--out --timezone --location --max-kw --day-first --month-first --column --where --unit --ignore",
    "dispatch": "--scenario --out --approach",
    "evaluate": f"--details --bids --operate --policy {SEARCH_FLAGS}",
    "export": "--out --approach --set",
    "frontier": f"--details --sweep --values {PLANNING_FLAGS}",
    "init": "",
    "invest": "--details --gap --time-limit --workers --out --set",
    "plugins": "",
    "report": "--out",
    "schedule": "--at --cars --bids --policy --format --out --set",
    "solve": f"--details --approach {PLANNING_FLAGS}",
    "sweep": f"--details --vary --approaches --operate --policy {PLANNING_FLAGS}",
}


@pytest.mark.parametrize(
    ("module", "names"),
    [(evaopt, f"{CLASSES} {' '.join(FUNCTIONS)}"), (api, FOR_PLUGINS), (figures, FIGURES), (testing, "assert_sound")],
    ids=["evaopt", "api", "figures", "testing"],
)
def test_exports(module, names):
    assert sorted(module.__all__) == sorted(names.split())
    assert all(hasattr(module, name) for name in module.__all__)


@pytest.mark.parametrize(("name", "arguments"), FUNCTIONS.items())
def test_arguments(name, arguments):
    by_place, _, by_name = arguments.partition("*")
    parameters = inspect.signature(getattr(evaopt, name)).parameters.values()
    assert [each.name for each in parameters if each.kind != each.KEYWORD_ONLY] == by_place.split()
    assert {each.name for each in parameters if each.kind == each.KEYWORD_ONLY} == set(by_name.split())


@pytest.mark.parametrize(("name", "fields"), FIELDS.items())
def test_fields(name, fields):
    assert [field.name for field in dataclasses.fields(getattr(api, name))] == fields.split()


def test_hooks():
    assert sorted(name for name in vars(Hooks) if not name.startswith("_")) == HOOKS.split()


def test_flags():
    commands = typer.main.get_command(app).commands
    flags = {
        name: {flag for each in command.params for flag in (*each.opts, *each.secondary_opts) if flag.startswith("--")}
        for name, command in commands.items()
    }
    assert flags == {name: set(listed.split()) for name, listed in FLAGS.items()}
