"""Read a config file, and explain what is wrong with it."""

import difflib
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_settings import EnvSettingsSource, SettingsError

from windcast.config.root import Config
from windcast.errors import InputError


def load_config(path: Path) -> Config:
    """Read `path`, with `WINDCAST_SECTION__KEY` variables overriding it."""
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    try:
        return Config.model_validate(_merged(table, _environment()), context={"folder": path.absolute().parent})
    except ValidationError as error:
        problems = "".join(f"\n  {_explain(problem)}" for problem in error.errors(include_input=False))
        raise InputError(f"{path}:{problems}") from None


def _environment() -> dict[str, Any]:
    try:
        return EnvSettingsSource(Config, env_prefix="WINDCAST_", env_nested_delimiter="__")()  # type: ignore[arg-type]
    except SettingsError as error:
        raise InputError(f"a WINDCAST_ variable cannot be read: {error}") from None


def _merged(base: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in overrides.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if both_tables else value
    return merged


def _explain(problem: Mapping[str, Any]) -> str:
    location = problem["loc"]
    where = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if problem["type"] == "extra_forbidden":
        nearest = difflib.get_close_matches(str(location[-1]).lower(), _keys_at(location[:-1]), n=1, cutoff=0)
        return f"{where}: unknown key" + (f'; the nearest valid one is "{nearest[0]}"' if nearest else "")
    if problem["type"] == "missing":
        return f"{where}: required"
    return f"{where or 'config'}: {problem['msg'].removeprefix('Value error, ')}"


def _keys_at(location: tuple[int | str, ...]) -> list[str]:
    models: list[type[BaseModel]] = [Config]
    for part in location:
        fields = [model.model_fields[str(part)] for model in models if part in model.model_fields]
        models = [inner for field in fields for inner in _models_in(field.annotation)] or models
    return [key for model in models for key in model.model_fields]


def _models_in(annotation: object) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for argument in typing.get_args(annotation) for model in _models_in(argument)]
