"""Reads the settings from their sources and explains what is wrong with them."""

import difflib
import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, get_origin

from platformdirs import user_config_path
from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from premwatch.errors import InputError
from premwatch.settings.model import Settings
from premwatch.text import decode_text, read_small_file

MAX_FILE_BYTES = 1_000_000
_HINTS = {"date_": " (write it as 2026-03-13)", "float_parsing": " (write it as 2.5)"}


def load_settings(config: Path | None = None, **flags: object) -> Settings:
    """`flags` are top-level settings, or dictionaries for sections; None leaves one as it is."""
    values: dict[str, Any] = {}
    path = config or _find_file()
    if path is not None:
        values = _read_toml(path)
    _merge(values, _from_environment(os.environ))
    _merge(values, flags)
    if not values:
        # Building the validator takes longer than pricing a chain.
        return Settings.model_construct()
    try:
        return Settings.model_validate(values)
    except ValidationError as error:
        faults = "; ".join(_explain(e["loc"], e["type"], e["msg"]) for e in error.errors()[:5])
        where = f"in {path}, " if path else "in "
        raise InputError(f"{faults}. Mend it {where}a PREMWATCH_* variable or a flag.") from None


def setting_fields(
    model: type[BaseModel] = Settings, path: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], FieldInfo]]:
    """Every setting, with its path through the sections."""
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from setting_fields(type(field.default), (*path, name))
        else:
            yield (*path, name), field


def variable_name(path: tuple[str, ...]) -> str:
    return "PREMWATCH_" + "__".join(path).upper()


def _find_file() -> Path | None:
    if named := os.environ.get("PREMWATCH_CONFIG"):
        return Path(named)
    places = (Path("premwatch.toml"), user_config_path("premwatch") / "premwatch.toml")
    return next((place for place in places if place.is_file()), None)


def _read_text(path: Path, what: str) -> str:
    # A ~ that names no user stays, and the file is then not found.
    with suppress(RuntimeError):
        path = path.expanduser()
    return decode_text(read_small_file(path, MAX_FILE_BYTES, what))


def _read_toml(path: Path) -> dict[str, Any]:
    import tomllib

    try:
        # Text pasted from a page brings no-break spaces with it.
        text = _read_text(path, f"the settings file {path}").replace("\xa0", " ")
        return {key.lower(): value for key, value in tomllib.loads(text).items()}
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        remedy = "Put text in straight quotes, and write decimals with a point."
        if str(error).startswith("Cannot "):
            remedy = "A setting or a section is given twice: keep one, or join them."
        raise InputError(f"{path} is not valid TOML: {error}. {remedy}") from error


def _from_environment(environ: Mapping[str, str]) -> dict[str, Any]:
    """Each setting's variable, or the file that NAME_FILE points to. An empty one is unset."""
    values: dict[str, Any] = {}
    known = set()
    for path, field in setting_fields():
        name = variable_name(path)
        known |= {name, f"{name}_FILE"}
        text = environ.get(name)
        if not text and (file := environ.get(f"{name}_FILE")):
            text = _read_text(Path(file), f"the file that {name}_FILE names").strip()
        if not text:
            continue
        section = values
        for part in path[:-1]:
            section = section.setdefault(part, {})
        compound = get_origin(field.annotation) in (tuple, list, dict, frozenset)
        section[path[-1]] = _parse_compound(name, text) if compound else text
    # A misspelt section variable would otherwise be ignored, and a desk left without its alerts.
    for name in environ.keys() - known:
        if name.startswith("PREMWATCH_") and "__" in name:
            nearest = difflib.get_close_matches(name, known, 1, 0)[0]
            raise InputError(f"{name} is not a setting. Did you mean {nearest}?")
    return values


def _parse_compound(name: str, text: str) -> object:
    if not text.lstrip().startswith(("[", "{")):
        return [item.strip() for item in text.split(",")]
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(f"{name} is not valid JSON. Give JSON or a list with commas.") from None


def _merge(values: dict[str, Any], over: Mapping[str, Any]) -> None:
    for key, value in over.items():
        if isinstance(value, Mapping):
            if not isinstance(values.get(key), dict):
                values[key] = {}
            _merge(values[key], value)
        elif value is not None:
            values[key] = value


def _explain(location: tuple[int | str, ...], kind: str, message: str) -> str:
    name = ".".join(map(str, location))
    if kind != "extra_forbidden":
        hint = next((text for start, text in _HINTS.items() if kind.startswith(start)), "")
        return f"Setting {name}: {message.removeprefix('Value error, ')}{hint}"
    close = difflib.get_close_matches(name, [".".join(path) for path, _ in setting_fields()], 1)
    return f"There is no setting {name}" + (f" (did you mean {close[0]}?)" if close else "")
