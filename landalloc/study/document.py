"""The study file as nested dictionaries: reading it, and changing it by key path."""

import os
import re
import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from landalloc.errors import InputError
from landalloc.study import limits, text

Key = tuple[str | int, ...]

_STEP = r"""\s*(?:"([^"]*)"|'([^']*)'|([^.\[\]"']+?))\s*((?:\[\d+\])*)(?:\.|$)"""
_STRING = r"""\"{3}[\s\S]*?\"{3}|'{3}[\s\S]*?'{3}|#.*|\xa0|'[^'\n]*'|"((?:[^"\\\n]|\\.)*)\""""
_OF_PATHS = (("layers",), ("tables",), ("change", "per_ha"))  # whose entries may be just a path
_PROSE_KEY = re.compile(r"\b(name|label)\s*=\s*$")


def read(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The file's content, and any warning about how it was read."""
    content, guess = text.decode(text.read_bytes(path))
    content = re.sub(r"\r\n?", "\n", content).rstrip("\x1a\0")
    warnings = [f"{path.name} is not Unicode, and was read as {guess}. Save it as UTF-8."] if guess else []
    try:
        return _parsed(content, str(path)), warnings
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"line (\d+)", str(error))
        line = content.split("\n")[int(at[1]) - 1].strip()[:120] if at else ""
        remedy = (
            "Text goes in straight quotes, numbers take a decimal point and no commas, and no key comes "
            "twice."
        )
        raise InputError(f"{path} is not valid TOML: {error}.\n    {line}\n{remedy}") from None


def _parsed(toml: str, name: str) -> dict[str, Any]:
    limits.check_text(name, re.sub(_STRING, "_", toml))
    try:
        return tomllib.loads(re.sub(_STRING, _as_typed, toml))
    except RecursionError:
        raise limits.too_deep(name) from None
    except tomllib.TOMLDecodeError:
        raise
    except ValueError:
        raise limits.too_large(name) from None


def _as_typed(string: re.Match[str]) -> str:
    r"""Take "data\new\dem.tif" for the Windows path that it is, and not for a line break and a fault."""
    inner = string[1]
    if string[0] == "\xa0":  # a no-break space between keys, as pasted from a web page
        return " "
    before = string.string[max(string.start() - 30, 0) : string.start()]
    if not inner or "\\" not in inner or _PROSE_KEY.search(before):
        return string[0]
    if "\\" not in re.sub(r'\\(\\|"|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})', "", inner):
        return string[0]
    return '"' + inner.replace("\\", "\\\\") + '"'


def as_content(value: Any, at: Key = ()) -> Any:
    """A deep copy made of dictionaries and lists. `at` is its place in the study."""
    if len(at) > limits.MAX_DEPTH:
        raise limits.too_deep(format_key(at[:2]))
    if isinstance(value, int) and value.bit_length() > 1000:
        raise limits.too_large(format_key(at) or "The study")
    if isinstance(value, float) and abs(value) < sys.float_info.min:
        return 0.0  # too small to divide by
    if isinstance(value, BaseModel):
        value = {key: item for key, item in vars(value).items() if key in value.model_fields_set}
    if isinstance(value, Mapping):
        return {str(key): as_content(item, (*at, str(key))) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_content(item, (*at, index)) for index, item in enumerate(value)]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def parse_key(path: str) -> Key:
    """`uses.garden.criteria[0].falls` as its steps. A name with a dot in it goes in quotes."""
    if not re.fullmatch(f"(?>{_STEP})+", path) or path.endswith("."):
        raise InputError(
            f'"{path}" is not a key path. Write it like uses.garden.max_ha or uses.garden.criteria[0].weight.'
        )
    if path.count(".") > limits.MAX_DEPTH or re.search(r"\[\d{10}", path):
        raise limits.too_deep(f"{path[:40]}...")
    steps: list[str | int] = []
    for double, single, bare, indices in re.findall(_STEP, path):
        steps += [double or single or bare, *map(int, re.findall(r"\d+", indices))]
    return tuple(steps)


def format_key(key: Key) -> str:
    path = ""
    for step in key:
        if isinstance(step, int):
            path += f"[{step}]"
        else:
            quote = "'" if '"' in step else '"' if re.search(r"[.\[\]']", step) else ""
            path += f".{quote}{step}{quote}"
    return path.removeprefix(".")


def parse_setting(setting: str) -> tuple[str, Any]:
    """`key.path=value`, where the value is TOML if it reads as that, and otherwise plain text."""
    key, equals, value = setting.partition("=")
    if not equals:
        raise InputError(f'--set {setting} has no "=". Write it like --set allocation.method=optimal.')
    try:
        return key.strip(), _parsed(f"value = {value}", f"--set {key}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value.strip()


def overridden(content: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    changed: dict[str, Any] = as_content(content)
    for path, value in overrides.items():
        key = parse_key(path)
        put(changed, key, as_content(value, key))
    return changed


def put(content: Any, key: Key, value: Any, keep: bool = False) -> None:
    """Set a value, making tables on the way. None removes it; `keep` leaves one that is already there."""
    for depth, step in enumerate(key):
        where = format_key(key[:depth])
        if isinstance(content, list):
            if not str(step).isdecimal() or int(step) >= len(content):
                raise InputError(
                    f"{format_key(key)} cannot be set: {where} has {len(content)} entries, counted from 0."
                )
            step = int(step)
        elif not isinstance(content, dict) or isinstance(step, int):
            raise InputError(
                f"{format_key(key)} cannot be set: {where} holds no {step!r}. Set {where} as a whole."
            )
        present = isinstance(content, list) or step in content
        if depth == len(key) - 1:
            if value is None and present:
                del content[step]
            elif value is not None and not (keep and present):
                content[step] = value
            return
        if not present:
            content[step] = {}
        elif key[:depth] in _OF_PATHS and isinstance(content[step], str | list):
            content[step] = {"path": content[step]}
        content = content[step]
