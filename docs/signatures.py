"""An extension of mkdocstrings that shows each signature as a caller meets it.

The source's annotations and defaults name internal classes, so annotations are left out and defaults are evaluated.
"""

import dataclasses
import importlib
import inspect
import re
from typing import Any

import griffe
from pydantic import BaseModel

PUBLIC_MODULES = ("evaopt", "evaopt.api", "evaopt.figures", "evaopt.testing")


class AsCalled(griffe.Extension):
    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        for path in PUBLIC_MODULES:
            module = importlib.import_module(path)
            for name in module.__all__:
                _rewrite(pkg.modules_collection[f"{path}.{name}"], getattr(module, name))


def _rewrite(shown: Any, live: Any) -> None:
    shown = shown.final_target if shown.is_alias else shown
    if shown.docstring:
        shown.docstring.value = _for_the_page(shown.docstring.value)
    if shown.is_attribute:
        shown.annotation = shown.value = None
    elif shown.is_function:
        shown.parameters, shown.returns, shown.overloads = _parameters(live), None, None
    elif shown.is_class:
        shown.members.pop("__init__", None)
        for name, member in shown.members.items():
            if not name.startswith("_"):
                _rewrite(member, getattr(live, name, None))
        if _is_made_by_users(live):
            shown.set_member("__init__", griffe.Function("__init__", parameters=_parameters(live)))


def _is_made_by_users(live: type) -> bool:
    is_record = dataclasses.is_dataclass(live) or issubclass(live, BaseModel)
    return is_record and not any(name.startswith("_") for name in inspect.signature(live).parameters)


def _for_the_page(docstring: str) -> str:
    """A result without a type reads best as a paragraph, and only under the plural is an example set as code."""
    docstring = re.sub(
        r"(?m)^Returns:((?:\n    .*)+)", lambda found: f"**Returns:** {' '.join(found[1].split())}", docstring
    )
    return docstring.replace("\nExample:\n", "\nExamples:\n")


def _parameters(live: Any) -> griffe.Parameters:
    return griffe.Parameters(
        *(
            griffe.Parameter(each.name, kind=griffe.ParameterKind[each.kind.name.lower()], default=_default(each))
            for each in inspect.signature(live).parameters.values()
        )
    )


def _default(parameter: inspect.Parameter) -> str | None:
    if parameter.default is parameter.empty:
        return None
    text = repr(parameter.default)
    return "{}" if isinstance(parameter.default, BaseModel) or text == "<factory>" else text
