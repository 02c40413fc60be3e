"""Checked settings, from TOML and JSON files or from the command line."""

import json
import tomllib
from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import (
    AliasChoices,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from lvpsim.errors import InputError, unknown
from lvpsim.files import PathLike, read_text

_TOML_BYTES, _JSON_BYTES = 4 << 20, 256 << 20


class Settings(BaseModel):
    """A frozen model that refuses unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and bool not in (annotation, *get_args(annotation)):
            raise ValueError(f"cannot be {str(value).lower()}")
        return value


S = TypeVar("S", bound=Settings)


def _keys(model: type[BaseModel], path: tuple) -> list[str]:
    """The keys allowed at a place in a model."""
    for step in (step for step in path if isinstance(step, str)):
        types = [model.model_fields[step].annotation]
        while not (isinstance(types[0], type) and issubclass(types[0], BaseModel)):
            types = [*get_args(types[0]), *types[1:]]
        model = types[0]
    aliases = (field.validation_alias for field in model.model_fields.values())
    others = (key for alias in aliases if isinstance(alias, AliasChoices) for key in alias.choices)
    return list({*model.model_fields, *map(str, others)})


def checked(model: type[S], data: Any, where: object, noun: str = "key") -> S:
    """`data` as a model, or one error that names the key."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        # A misspelt key also leaves the right one missing, and is the better thing to report.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    path, cause = error["loc"], error["msg"].removeprefix("Value error, ")
    if error["type"] == "extra_forbidden":
        path, cause = path[:-1], unknown(noun, str(path[-1]), _keys(model, path[:-1]))
    elif error["type"] == "missing":
        cause = "is required"
    elif error["type"] != "value_error":
        cause = f"{cause[0].lower()}{cause[1:]}, not {str(error['input'])[:60]!r}"
    place = "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in path)
    raise InputError(": ".join(filter(None, [str(where), place[1:], cause])))


def _as_list(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")] if value.strip() else []
    return [value]


def checked_parameters(model: type[S], values: Mapping[str, Any], where: object) -> S:
    """Like `checked`. A list needs no brackets: it can be one value, or a text such as 8,32,64."""
    try:
        return model.model_validate(dict(values))
    except ValidationError as failure:
        places = [e["loc"] for e in failure.errors() if e["type"] in ("tuple_type", "list_type")]
    lists = {key: _as_list(value) for key, value in values.items() if (key,) in places}
    return checked(model, {**values, **lists}, where, "parameter")


def check_version(data: Any, path: PathLike, version: int) -> dict[str, Any]:
    if not isinstance(data, dict):
        raise InputError(f"{path}: not a file of lvpsim's")
    if type(data.get("version")) is int and data["version"] > version:
        raise InputError(
            f"{path}: version {data['version']} needs a newer lvpsim; "
            f"this one reads up to version {version}"
        )
    return data


def read_toml(path: PathLike, version: int) -> dict[str, Any]:
    try:
        return check_version(tomllib.loads(read_text(path, _TOML_BYTES)), path, version)
    except tomllib.TOMLDecodeError as error:
        escape = "\\" in str(error) or "hex value" in str(error)
        hint = "; put a Windows path in 'single quotes'" if escape else ""
        raise InputError(f"{path}: not valid TOML: {error}{hint}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply") from None


def read_json(path: PathLike, version: int, limit: int = _JSON_BYTES) -> dict[str, Any]:
    text = read_text(path, limit)
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    return check_version(data, path, version)
