"""Command-line options from settings classes, and settings from what was typed."""

import argparse
from dataclasses import Field, fields
from pathlib import Path
from typing import Any, TypeVar

from natflow.settings._base import FieldType, Settings, field_type, flag

_Settings = TypeVar("_Settings", bound=Settings)


def _whole_number(text: str) -> int:
    try:
        if (number := float(text)).is_integer():  # 1e7 is a natural way to ask for draws
            return int(number)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a whole number, not {text!r}")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        advice = "; write decimals with a point" if "," in text else ""
        raise argparse.ArgumentTypeError(f"must be a number, not {text!r}{advice}") from None


def default_text(value: Any) -> str:
    """Return a default as a user would type it, or nothing if there is none to tell."""
    if isinstance(value, tuple):
        return " ".join(map(default_text, value))
    if isinstance(value, bool):
        return "on" if value else ""
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _option(declared: Field[Any], kind: FieldType) -> dict[str, Any]:
    about, default = declared.metadata, default_text(declared.default)
    text = about["help"] + (f" (default: {default})" if default else "")
    option: dict[str, Any] = {"help": text.replace("%", "%%"), "default": argparse.SUPPRESS}
    if kind.item is bool:
        return option | {"action": argparse.BooleanOptionalAction}
    readers: dict[type, Any] = {int: _whole_number, float: _number}
    placeholder = {Path: "FILE", int: "N", float: "X"}.get(kind.item, "NAME")
    return option | {
        "type": readers.get(kind.item, str),
        "choices": about["choices"],
        "metavar": about["metavar"] or (None if about["choices"] else placeholder),
        "nargs": (kind.length or "*") if kind.many else None,
    }


def add_options(
    parser: argparse.ArgumentParser,
    title: str,
    owner: type[Settings],
    names: set[str] | None = None,
) -> None:
    """Add a group with an option for each field of ``owner``, or for those in ``names``."""
    group = parser.add_argument_group(title)
    for declared in fields(owner):
        if names is None or declared.name in names:
            group.add_argument(
                flag(declared.name), **_option(declared, field_type(owner, declared.name))
            )


def field_names(owner: type[Settings]) -> set[str]:
    """Return the names of a settings class's fields."""
    return {declared.name for declared in fields(owner)}


def values_for(owner: type[Settings], given: dict[str, Any]) -> dict[str, Any]:
    """Return the given values that are fields of ``owner``."""
    return {name: given[name] for name in field_names(owner) if name in given}


def build_settings(owner: type[_Settings], given: dict[str, Any]) -> _Settings:
    """Return settings from the given values that belong to them."""
    return owner(**values_for(owner, given))
