"""Finding plugins, and switching on the markets that a study names."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from importlib import metadata
from types import SimpleNamespace
from typing import Any, TypeVar

import pluggy
from pydantic import ValidationError

from evaopt.errors import InputError, PluginError, gathered, suggest
from evaopt.files.tables.layout import Layout
from evaopt.markets.generator import Generator
from evaopt.markets.market import AnyMarket, Market
from evaopt.markets.policy import Policy
from evaopt.markets.risk_measure import RiskMeasure
from evaopt.study.problems import describe
from evaopt.study.schema import Study

GROUP = "evaopt"
hookimpl = pluggy.HookimplMarker(GROUP)
"""The decorator that marks a plugin's function as a hook, such as `evaopt_markets`."""
_hookspec = pluggy.HookspecMarker(GROUP)
_PluginT = TypeVar("_PluginT")
_ExtensionT = TypeVar("_ExtensionT")
# Beside markets, the classes that a study or an option picks by name, each with the hook that offers it.
_EXTENSIONS: dict[type, str] = {
    Generator: "evaopt_generators",
    RiskMeasure: "evaopt_risk_measures",
    Policy: "evaopt_policies",
}
Drawing = Callable[[Any], Any]  # from a result to a Matplotlib figure, or to None


class Hooks:
    """What a plugin may offer. It marks each hook that it has with `@hookimpl`."""

    @_hookspec
    def evaopt_markets(self) -> list[type[AnyMarket]]:
        """The market classes that `[markets.NAME]` can switch on."""
        return []

    @_hookspec
    def evaopt_layouts(self) -> list[Layout]:
        """Readers for the files that these markets publish."""
        return []

    @_hookspec
    def evaopt_generators(self) -> list[type[Generator]]:
        """The generator classes that `generator` under `[scenarios]` can name."""
        return []

    @_hookspec
    def evaopt_risk_measures(self) -> list[type[RiskMeasure]]:
        """The risk measures that `--approach` can name."""
        return []

    @_hookspec
    def evaopt_policies(self) -> list[type[Policy]]:
        """The policies that `--policy` can name."""
        return []

    @_hookspec
    def evaopt_figures(self) -> list[Drawing]:
        """Functions that each take a result and return a figure for its report, or None."""
        return []


_HOOK_NAMES = tuple(name for name in vars(Hooks) if name.startswith("evaopt_"))


@dataclass(frozen=True)
class PluginInfo:
    """A plugin, as `evaopt.plugins` lists it.

    Attributes:
        name: Its entry point's name, or its own if a script registered it.
        distribution: Its package; empty if a script registered it.
        version: Its version, or "unknown".
        markets: The names of its markets.
        error: Why it cannot be used, or None.
        others: The names of its generators, risk measures and policies.
    """

    name: str
    distribution: str
    version: str
    markets: tuple[str, ...] = ()
    error: str | None = None
    others: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Plugin:
    info: PluginInfo
    given: object = None
    markets: tuple[type[AnyMarket], ...] = ()
    layouts: tuple[Layout, ...] = ()
    extensions: tuple[tuple[type, Any], ...] = ()  # each class with its kind
    figures: tuple[Drawing, ...] = ()
    is_from_script: bool = False


class Registry:
    """The known plugins, kept in order of name so that nothing depends on the order of loading."""

    def __init__(self, entry_points: Iterable[metadata.EntryPoint] = ()) -> None:
        self._plugins: list[_Plugin] = []
        for entry_point in entry_points:
            self._add(_load(entry_point))

    def register(self, plugin: object) -> None:
        """Add a module or object with hooks, or a bare market class, in place of any earlier version of it."""
        new = _from_script(plugin)
        self._plugins = [known for known in self._plugins if not _is_earlier_version(known, new)]
        if not any(known.given is plugin or _includes(known, new) for known in self._plugins):
            self._add(new)

    def unregister(self, plugin: object) -> None:
        self._plugins = [known for known in self._plugins if not (known.is_from_script and known.given is plugin)]

    @contextmanager
    def trying(self, plugin: object) -> Iterator[PluginInfo]:
        """Have a plugin registered for the length of a block."""
        before = self._plugins
        try:
            self.register(plugin)
            yield _from_script(plugin).info
        finally:
            self._plugins = before

    def plugins(self) -> list[PluginInfo]:
        return [plugin.info for plugin in self._plugins]

    def market_types(self) -> dict[str, type[AnyMarket]]:
        return {market.name: market for plugin in self._plugins for market in plugin.markets}

    def extension_names(self, kind: type) -> list[str]:
        return [each.name for plugin in self._plugins for own, each in plugin.extensions if own is kind]

    def extension(self, kind: type[_ExtensionT], name: str, key: str, built_in: Sequence[str]) -> type[_ExtensionT]:
        """`key` is where the study names it."""
        found: list[tuple[_Plugin, type[_ExtensionT]]] = [
            (plugin, each)
            for plugin in self._plugins
            for own, each in plugin.extensions
            if (own, each.name) == (kind, name)
        ]
        if len(found) > 1:
            givers = " and ".join(_title(plugin.info) for plugin, _ in found)
            raise PluginError(f"{key}: '{name}' is given by plugins {givers}. Uninstall or rename all but one.")
        if not found:
            known = [*built_in, *self.extension_names(kind)]
            raise InputError(f"{key}: no installed plugin gives '{name}'. {self.advice(name, known)}")
        return found[0][1]

    def layouts(self, markets: Sequence[AnyMarket]) -> tuple[tuple[Layout, ...], tuple[Layout, ...]]:
        """The layouts of the plugins that give `markets`, and those of all other plugins."""
        used = self._giving(markets)
        others = [plugin for plugin in self._plugins if plugin not in used]
        return (
            tuple(layout for plugin in used for layout in plugin.layouts),
            tuple(layout for plugin in others for layout in plugin.layouts),
        )

    def figures(self) -> list[tuple[str, Drawing]]:
        """Each with the name of its plugin."""
        return [(plugin.info.name, draw) for plugin in self._plugins for draw in plugin.figures]

    def versions(self, markets: Sequence[AnyMarket]) -> dict[str, str]:
        """Of the plugins that give these markets, or anything else that a run may have asked for by name."""
        used = [*self._giving(markets), *(plugin for plugin in self._plugins if plugin.extensions)]
        return {plugin.info.name: plugin.info.version for plugin in used}

    def configure(self, study: Study) -> tuple[AnyMarket, ...]:
        markets, problems = [], []
        for name, table in sorted(study.markets.items()):
            market_type = self._market_type(name, study.label)
            if market_type is None:
                problems.append(
                    f"markets.{name}: no installed plugin gives this market. {self.advice(name, self.market_types())}"
                )
                continue
            try:
                options = market_type.options_type.model_validate(table, context={"folder": study.folder})
            except ValidationError as error:
                problems += describe(error, market_type.options_type, ("markets", name))
            else:
                markets.append(market_type(options))
        if problems := problems or self._settlement_problems(markets):
            raise gathered(study.label, problems)
        return tuple(markets)

    def _add(self, plugin: _Plugin) -> None:
        self._plugins = sorted([*self._plugins, plugin], key=lambda known: (known.info.name, known.info.distribution))

    def _giving(self, markets: Sequence[AnyMarket]) -> list[_Plugin]:
        return [plugin for plugin in self._plugins if any(type(market) in plugin.markets for market in markets)]

    def _market_type(self, name: str, label: str) -> type[AnyMarket] | None:
        givers = [plugin for plugin in self._plugins if name in plugin.info.markets]
        if len(givers) > 1:
            names = " and ".join(_title(plugin.info) for plugin in givers)
            raise PluginError(f"{label}: markets.{name} is given by plugins {names}. Uninstall or rename all but one.")
        if givers:
            return next(market for market in givers[0].markets if market.name == name)
        for info in self.plugins():
            if info.error and info.name == name:
                raise PluginError(f"{label}: markets.{name} needs plugin {_title(info)}, which is broken: {info.error}")
        return None

    def advice(self, name: str, known: Iterable[str]) -> str:
        # A plugin that failed to load could not say which markets it gives.
        broken = [f"Plugin {_title(info)} may, but is broken: {info.error}" for info in self.plugins() if info.error]
        return " ".join([suggest(name, known), *broken])

    def _settlement_problems(self, markets: Sequence[AnyMarket]) -> list[str]:
        settling = [f"[markets.{market.name}]" for market in markets if market.settles_energy]
        if len(settling) > 1:
            return [f"markets: {' and '.join(settling)} each settle the fleet's energy. Keep one."]
        if not settling:
            able = [f"[markets.{name}]" for name, market in self.market_types().items() if market.settles_energy]
            return [f"markets: none settles the fleet's energy. Add {' or '.join(able) or 'a market that does'}."]
        return []


def _load(entry_point: metadata.EntryPoint) -> _Plugin:
    package = entry_point.dist
    info = PluginInfo(entry_point.name, package.name if package else "", package.version if package else "unknown")
    try:
        return _ask(entry_point.load(), info)
    except (Exception, SystemExit) as error:
        return _Plugin(replace(info, error=_reason(error)))


def _from_script(plugin: object) -> _Plugin:
    name = getattr(plugin, "__name__", type(plugin).__name__)
    try:
        asked = _ask(plugin, PluginInfo(name, "", str(getattr(plugin, "__version__", "unknown"))))
    except Exception as error:
        raise PluginError(f"Plugin '{name}' is broken: {_reason(error)}") from error
    return replace(asked, is_from_script=True)


def _is_earlier_version(known: _Plugin, new: _Plugin) -> bool:
    """A notebook cell that runs again makes new classes and objects, so only their names tell."""

    def names(plugin: _Plugin) -> set[tuple[str, str]]:
        kinds: dict[str, Sequence[Any]] = {"market": plugin.markets, "layout": plugin.layouts}
        extensions = {(kind.__name__, each.name) for kind, each in plugin.extensions}
        figures = {(f"figure of {plugin.info.name}", getattr(draw, "__name__", "")) for draw in plugin.figures}
        return figures | extensions | {(kind, each.name) for kind, offered in kinds.items() for each in offered}

    return known.is_from_script and (known.given is new.given or bool(names(known) & names(new)))


def _includes(known: _Plugin, new: _Plugin) -> bool:
    return (
        bool(new.markets)
        and not new.extensions
        and set(new.figures) <= set(known.figures)
        and set(new.markets) <= set(known.markets)
        and set(new.layouts) <= set(known.layouts)
    )


def _ask(plugin: object, info: PluginInfo) -> _Plugin:
    """Call one plugin's hooks through a manager of its own, so that any fault is known to be this plugin's."""
    hooks = plugin
    for kind, hook in {Market: "evaopt_markets", **_EXTENSIONS}.items():
        if isinstance(plugin, type) and issubclass(plugin, kind):
            hooks = SimpleNamespace(**{hook: hookimpl(lambda: [plugin])})
    manager = pluggy.PluginManager(GROUP)
    manager.add_hookspecs(Hooks)
    manager.register(hooks, info.name)
    marked = {caller.name for caller in manager.get_hookcallers(hooks) or ()}
    if misspelt := sorted(marked.difference(_HOOK_NAMES)):
        raise PluginError(f"'{misspelt[0]}' is not a hook. {suggest(misspelt[0], _HOOK_NAMES)}")
    if unmarked := [name for name in _HOOK_NAMES if hasattr(hooks, name) and name not in marked]:
        raise PluginError(f"'{unmarked[0]}' lacks its @hookimpl decorator.")
    if not marked:
        raise PluginError(f"it has no hook. Define {' or '.join(_HOOK_NAMES)}, marked with @hookimpl.")
    markets, layouts = _classes(manager, Market, "evaopt_markets"), _offered(manager, "evaopt_layouts")
    if strays := [layout for layout in layouts if not isinstance(layout, Layout)]:
        raise PluginError(f"evaopt_layouts must return Layout objects, not {strays[0]!r}.")
    extensions = tuple((kind, each) for kind, hook in _EXTENSIONS.items() for each in _classes(manager, kind, hook))
    figures = _offered(manager, "evaopt_figures")
    if strays := [draw for draw in figures if not callable(draw)]:
        raise PluginError(f"evaopt_figures must return functions, not {strays[0]!r}.")
    names = sorted(market.name for market in markets)
    if len(set(names)) < len(names):
        raise PluginError(f"two of its markets share a name: {', '.join(names)}.")
    return _Plugin(
        replace(info, markets=tuple(names), others=tuple(each.name for _, each in extensions)),
        plugin,
        markets,
        layouts,
        extensions,
        figures,
    )


def _offered(manager: pluggy.PluginManager, hook: str) -> tuple[Any, ...]:
    answers = getattr(manager.hook, hook)()
    if not all(isinstance(answer, list | tuple) for answer in answers):
        raise PluginError(f"{hook} must return a list.")
    return tuple(item for answer in answers for item in answer)


def _classes(manager: pluggy.PluginManager, kind: type, hook: str) -> tuple[Any, ...]:
    for each in (offered := _offered(manager, hook)):
        if not (isinstance(each, type) and issubclass(each, kind)):
            raise PluginError(f"{hook} must return subclasses of {kind.__name__}, not {each!r}.")
        if not isinstance(getattr(each, "name", None), str):
            raise PluginError(f"{each.__name__} has no `name`.")
        if missing := sorted(getattr(each, "__abstractmethods__", ())):
            raise PluginError(f"{each.__name__} does not define {', '.join(missing)}.")
    return offered


def _reason(error: BaseException) -> str:
    return str(error) if isinstance(error, PluginError) else f"{type(error).__name__}: {error}"


def _title(info: PluginInfo) -> str:
    return f"'{info.name}' (from {info.distribution})" if info.distribution else f"'{info.name}'"


@cache
def default_registry() -> Registry:
    """The installed plugins, and those that this process has registered."""
    return Registry(metadata.entry_points(group=GROUP))


def installed_plugins() -> list[PluginInfo]:
    return default_registry().plugins()


def configure_markets(study: Study) -> tuple[AnyMarket, ...]:
    """The study's markets in order of name, each with its validated options."""
    return default_registry().configure(study)


def plugin_versions(markets: Sequence[AnyMarket]) -> dict[str, str]:
    return default_registry().versions(markets)


def register_plugin(plugin: _PluginT) -> _PluginT:
    """Use a plugin without packaging it. This also works as a class decorator.

    It replaces whatever was registered here before with a class or layout of the same kind and name.

    Args:
        plugin: A module or object with hooks, or a `Market`, `Generator`, `RiskMeasure` or `Policy` class.

    Returns:
        The plugin itself.

    Raises:
        PluginError: The plugin is broken.
    """
    default_registry().register(plugin)
    return plugin


def unregister_plugin(plugin: object) -> None:
    """Undo `register_plugin`. Installed plugins stay.

    Args:
        plugin: The very object that was registered. Any other is ignored.
    """
    default_registry().unregister(plugin)
