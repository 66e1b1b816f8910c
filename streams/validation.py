"""Checks a table against its settings class, and says which key is wrong and what is allowed."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from .errors import InputError
from .plugins import Family

T = TypeVar("T", bound=BaseModel)
_REQUIRED = "this key is required"


def validated(kind: type[T], table: object, where: str = "", also: tuple[str, ...] = ()) -> T:
    """Build `kind` from the table at key `where`. `also` names keys that the caller took out."""
    try:
        return kind.model_validate(table)
    except ValidationError as error:
        raise InputError(_explain(kind, table, error.errors(), where, also)) from None


def chosen(family: Family, table: object, where: str, by: str = "kind") -> Any:
    """Build the plugin that the table's `by` key names, from the rest of the table."""
    if not isinstance(table, dict):
        raise InputError(f"{where}: must be a table")
    try:
        kind = family.load(table.get(by))
    except InputError as error:
        raise InputError(f"{where}.{by}: {error}") from None
    return validated(kind, {k: v for k, v in table.items() if k != by}, where, (by,))


def _explain(
    kind: type[BaseModel], table: object, errors: list[Any], where: str, also: tuple[str, ...]
) -> str:
    # A misspelt key also shows as a missing one; the misspelling is the more useful to hear.
    first = min(errors, key=lambda error: error["type"] != "extra_forbidden")
    keys = _keys(table, first)
    path = where + "".join(f"[{k + 1}]" if isinstance(k, int) else f".{k}" for k in keys)
    prefix = f"{path.lstrip('.')}: " if path else ""
    if first["type"] == "extra_forbidden":
        allowed = [*(() if keys[:-1] else also), *_fields_at(kind, first["loc"][:-1])]
        guess = get_close_matches(str(keys[-1]).lower(), allowed, 1)
        hint = f" (did you mean {guess[0]!r}?)" if guess else ""
        return f"{prefix}unknown key{hint}; allowed: {', '.join(allowed) or 'none'}"
    if first["type"] == "missing":
        return prefix + ("too few values" if isinstance(keys[-1], int) else _REQUIRED)
    if first["type"].startswith("union_tag"):
        context = first["ctx"]
        key, allowed = context["discriminator"].strip("'"), context.get("expected_tags")
        problem = f"{context['tag']!r} is not allowed; allowed: {allowed}" if allowed else _REQUIRED
        return f"{path.lstrip('.')}.{key}: {problem}"
    # Each alternative of a union has its own complaint.
    texts = dict.fromkeys(
        error["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
        .replace("a valid tuple", "a list").replace("Tuple should", "must")
        .replace("a valid dictionary", "a table").partition(" or instance of")[0]
        .partition(", unable to")[0].replace(" after validation", "")
        for error in errors
        if _keys(table, error) == keys
    )  # fmt: skip
    given = "" if isinstance(first["input"], dict | list) else f" (found {first['input']!r:.60})"
    return prefix + ", or ".join(texts).replace(", or must be", ", or") + given


def _keys(table: Any, error: Any) -> list[str | int]:
    """Keep the parts of an error's location that are keys of the table, not names of types."""
    keys = []
    for position, key in enumerate(error["loc"], start=1):
        if (isinstance(table, dict) and key in table) or (
            isinstance(table, list | tuple) and isinstance(key, int) and key < len(table)
        ):
            table = table[key]  # pyright: ignore[reportCallIssue, reportArgumentType]
            keys.append(key)
        elif error["type"] == "missing" and position == len(error["loc"]):
            keys.append(key)
    return keys


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _fields_at(kind: type[BaseModel], location: tuple[str | int, ...]) -> list[str]:
    kinds = [kind]
    for key in location:
        fields = [k.model_fields[str(key)] for k in kinds if key in k.model_fields]
        if fields:
            kinds = [model for field in fields for model in _models_in(field.annotation)]
        else:
            kinds = [k for k in kinds if k.__name__.lower() == str(key).lower()] or kinds
    return list(dict.fromkeys(name for k in kinds for name in k.model_fields))
