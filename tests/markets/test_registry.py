import sys
from importlib.metadata import EntryPoint
from types import SimpleNamespace

import pytest

from evaopt.errors import InputError, PluginError
from evaopt.markets.market import Market
from evaopt.markets.registry import (
    Registry,
    configure_markets,
    hookimpl,
    installed_plugins,
    plugin_versions,
    register_plugin,
    unregister_plugin,
)
from evaopt.study.schema import InputFile, Options, Study


class SpotOptions(Options):
    fee: float = 0
    curve: InputFile | None = None


class Spot(Market):
    name = "spot"
    options_type = SpotOptions
    settles_energy = True

    def build(self, desk):
        pass


class Tariff(Spot):
    name = "tariff"


class Capacity(Spot):
    name = "capacity"
    settles_energy = False


class Unfinished(Market):
    name = "unfinished"


def offering(*markets):
    return SimpleNamespace(evaopt_markets=hookimpl(lambda: list(markets)))


def study(folder=None, **markets):
    tables = {"horizon": {"start": "2024-07-15", "timezone": "UTC"}, "fleet": {"sessions": "s.csv"}, "markets": markets}
    return Study.model_validate(tables, context={"folder": folder, "label": "a.toml"})


@pytest.fixture
def installed(monkeypatch):
    """A registry whose entry points load these objects."""

    def install(**plugins):
        monkeypatch.setitem(sys.modules, "fake_plugins", SimpleNamespace(**plugins))
        return Registry(EntryPoint(name, f"fake_plugins:{name}", "evaopt") for name in plugins)

    return install


def test_order_of_loading_and_of_tables_does_not_matter(installed):
    one, other = installed(a=offering(Spot), b=offering(Capacity)), installed(b=offering(Capacity), a=offering(Spot))
    assert one.plugins() == other.plugins()
    for markets in (one.configure(study(spot={}, capacity={})), other.configure(study(capacity={}, spot={}))):
        assert [type(market) for market in markets] == [Capacity, Spot]


def test_options_are_validated_with_files_relative_to_the_study(installed, tmp_path):
    (spot,) = installed(a=offering(Spot)).configure(study(tmp_path, spot={"fee": 5, "curve": "c.csv"}))
    assert (spot.options.fee, spot.options.curve.source.path) == (5, tmp_path / "c.csv")


@pytest.mark.parametrize(
    ("markets", "message"),
    [
        ({"spot": {"fees": 1}, "capcity": {}}, "(?s)a.toml has 2.*mean 'capacity'.*markets.spot.fees.*mean 'fee'"),
        ({"capacity": {}}, r"none settles.*\[markets.spot\] or \[markets.tariff\]"),
        ({"spot": {}, "tariff": {}}, "Keep one"),
    ],
)
def test_bad_market_tables(installed, markets, message):
    with pytest.raises(InputError, match=message):
        installed(a=offering(Spot, Tariff, Capacity)).configure(study(**markets))


@pytest.mark.parametrize(
    ("plugin", "reason"),
    [
        (SimpleNamespace(evaopt_market=hookimpl(lambda: [Spot])), "Did you mean 'evaopt_markets'"),
        (SimpleNamespace(evaopt_markets=lambda: [Spot]), "lacks its @hookimpl"),
        (SimpleNamespace(), "no hook"),
        (SimpleNamespace(evaopt_markets=hookimpl(lambda: 1 / 0)), "ZeroDivisionError"),
        (SimpleNamespace(evaopt_markets=hookimpl(lambda: sys.exit(3))), "SystemExit"),
        (SimpleNamespace(evaopt_markets=hookimpl(lambda: Capacity)), "must return a list"),
        (SimpleNamespace(evaopt_layouts=hookimpl(lambda: ["csv"])), "Layout objects"),
        (offering(int), "subclasses of Market"),
        (offering(Market), "has no `name`"),
        (offering(Unfinished), "does not define build"),
        (offering(Capacity, Capacity), "share a name"),
    ],
)
def test_a_broken_plugin_is_named_and_stops_only_its_studies(installed, plugin, reason):
    registry = installed(bad=plugin, good=offering(Spot))
    assert reason in registry.plugins()[0].error
    assert len(registry.configure(study(spot={}))) == 1
    with pytest.raises(PluginError, match=f"plugin 'bad', which is broken.*{reason}"):
        registry.configure(study(spot={}, bad={}))


def test_a_failed_import_is_mentioned_for_an_unknown_market():
    registry = Registry([EntryPoint("nordic", "evaopt_not_installed", "evaopt")])
    with pytest.raises(InputError, match="'nordic' may, but is broken: ModuleNotFoundError"):
        registry.configure(study(fcr={}))


def test_a_name_given_twice_stops_only_its_studies(installed):
    registry = installed(a=offering(Spot, Capacity), b=offering(Capacity))
    assert len(registry.configure(study(spot={}))) == 1
    with pytest.raises(PluginError, match="'a' and 'b'"):
        registry.configure(study(spot={}, capacity={}))


def test_a_script_can_register_a_market():
    before = installed_plugins()
    register_plugin(Spot)
    register_plugin(Spot)
    try:
        assert plugin_versions(configure_markets(study(spot={}))) == {"Spot": "unknown"}
    finally:
        unregister_plugin(Spot)
    assert installed_plugins() == before
    with pytest.raises(PluginError, match="'Unfinished' is broken"):
        register_plugin(Unfinished)


def test_bundled_plugins_load_through_entry_points_and_keep_their_layouts_apart():
    bundled = {info.name: info for info in installed_plugins() if info.distribution == "evaopt"}
    assert {"energy", "ercot"} <= set(bundled)
    assert not any(info.error for info in bundled.values())
    registry = Registry([EntryPoint(name, f"evaopt_{name}", "evaopt") for name in ("energy", "ercot")])
    unused, others = registry.layouts(registry.configure(study(energy={})))
    assert (unused, bool(others)) == ((), True)
    assert registry.layouts(registry.configure(study(energy={}, ercot={}))) == (others, ())


@pytest.mark.parametrize("wrap", [lambda market: market, offering], ids=["class", "hooks"])
def test_a_notebook_cell_can_run_again(installed, wrap):
    registry = installed(a=offering(Spot))
    registry.register(wrap(type("Draft", (Capacity,), {"name": "other"})))
    for _ in range(2):
        draft = type("Draft", (Capacity,), {})
        registry.register(wrap(draft))
    assert [type(market) for market in registry.configure(study(spot={}, capacity={}))] == [draft, Spot]
    assert sorted(registry.market_types()) == ["capacity", "other", "spot"]


def test_registering_an_installed_market_changes_nothing(installed):
    registry = installed(a=offering(Spot, Capacity))
    before = registry.plugins()
    registry.register(Spot)
    assert registry.plugins() == before
