"""The workflows by name, and where each keeps its parts."""

from importlib import import_module
from typing import Any

TITLES = {
    "preprocess": "Preprocessing",
    "isc": "Inter-subject correlation",
    "pls": "Partial least squares",
    "states": "Dynamic ISFC states",
    "align": "Hyperalignment",
    "affect": "Decoding affect along a film",
    "decode": "Decoding stimulus categories",
}
_PARTS = {
    "settings": ("settings", "{Name}Settings"),
    "builder": ("workflows", "init_{name}_wf"),
    "check": ("workflows", "check_{name}"),
    "describe": ("report", "describe_{name}"),
    "demo": ("simulate", "{name}_demo"),
}


def command_part(command: str, part: str) -> Any:
    """Import one part of a command; nothing heavier than that part is loaded."""
    package, pattern = _PARTS[part]
    module = import_module(f"natflow.{package}._{command}")
    return getattr(module, pattern.format(name=command, Name=command.capitalize()))
