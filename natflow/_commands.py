"""The workflows by name, and where each keeps its parts."""

from importlib import import_module
from typing import Any

TITLES = {
    "preprocess": "Preprocessing",
    "isc": "Inter-subject correlation",
    "traits": "Synchrony and individual differences",
    "isfc": "Inter-subject functional correlation",
    "dynamics": "Synchrony over time",
    "pls": "Partial least squares",
    "states": "Dynamic ISFC states",
    "align": "Functional alignment",
    "affect": "Decoding affect along a film",
    "decode": "Decoding stimulus categories",
}
_PARTS = {
    "settings": ("_settings", "{Name}Settings"),
    "builder": ("_builder", "init_{name}_wf"),
    "check": ("_builder", "check_{name}"),
    "describe": ("report._findings", "describe_{name}"),
    "demo": ("_demo", "{name}_demo"),
}


def command_part(command: str, part: str) -> Any:
    """Import one part of a command; nothing heavier than that part is loaded."""
    module_name, pattern = _PARTS[part]
    module = import_module(f"natflow.workflows.{command}.{module_name}")
    return getattr(module, pattern.format(name=command, Name=command.capitalize()))
