"""Pydantic's findings, as sentences that name the key and say what to do."""

from collections.abc import Iterator, Sequence
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from evaopt.errors import GatheredError, gathered, suggest


class InvalidStudyError(GatheredError):
    """Keeps what was given and where it is wrong, so that `check` can go on with the rest."""

    def __init__(self, error: ValidationError, model: type[BaseModel], tables: Any, context: dict[str, Any]) -> None:
        self.problems = describe(error, model)
        super().__init__(str(gathered(context["label"], self.problems)))
        self.tables, self.context = tables, context
        self.places = [problem["loc"] for problem in error.errors()]

    def __reduce__(self) -> tuple[Any, ...]:
        return GatheredError, self.args


def describe(error: ValidationError, model: type[BaseModel], table: Sequence[str] = ()) -> list[str]:
    """One sentence for each problem. `table` is where `model` sits in the study file."""
    return [f"{_key((*table, *problem['loc']))}{_sentence(problem, model)}" for problem in error.errors()]


def _key(location: Sequence[str | int]) -> str:
    path = "".join(f" (entry {part + 1})" if isinstance(part, int) else f".{part}" for part in location)
    return f"{path[1:]}: " if path else ""


def _sentence(problem: ErrorDetails, model: type[BaseModel]) -> str:
    location, kind = problem["loc"], problem["type"]
    if kind == "extra_forbidden":
        key, table = str(location[-1]), _table_at(model, location[:-1])
        is_nested = len(location) > 2  # there, a key of some other table is a coincidence
        return f"unknown key. {suggest(key, table.model_fields) if is_nested else _advice(key, table, model)}"
    if kind == "missing":
        field = _table_at(model, location[:-1]).model_fields.get(str(location[-1]))
        return f"missing; add it. {(field and field.description) or ''}".strip()
    if kind in ("value_error", "assertion_error"):
        return str(problem["ctx"]["error"])
    wanted = "should be a table" if kind in ("model_type", "dict_type") else problem["msg"].removeprefix("Input ")
    return f"{wanted}, but is {problem['input']!r}."


def _advice(key: str, table: type[BaseModel], root: type[BaseModel]) -> str:
    for name, field in root.model_fields.items():
        if any(key in other.model_fields for other in _models_in(field.annotation)):
            return f"It belongs under [{name}]."
    if table is not root and key in root.model_fields:
        return "It belongs above the first table."
    return suggest(key, table.model_fields)


def _table_at(model: type[BaseModel], location: Sequence[str | int]) -> type[BaseModel]:
    is_name = False  # whether this part is the user's own name for a table
    for part in location:
        field = None if is_name else model.model_fields.get(str(part))
        is_name = False
        if field:
            model = next(_models_in(field.annotation), model)
            is_name = dict in map(get_origin, (field.annotation, *get_args(field.annotation)))
    return model


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
