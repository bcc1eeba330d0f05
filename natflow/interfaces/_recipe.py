"""What a figure was drawn from, kept beside it so that it can be drawn again.

A recipe is a ZIP file: ``recipe.json`` names the step and its inputs, and the files are those
inputs. Reading one calls a figure step of natflow, and nothing else.
"""

import json
import tempfile
import zipfile
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from natflow._errors import InputError
from natflow.interfaces._inputs import Input, read_arguments

FORMAT_VERSION = 1
_MOST_BYTES = 30_000_000


def draws_only(outputs: Mapping[str, str]) -> bool:
    """Tell whether a step gives nothing but figures."""
    return all(name.endswith("figure") for name in outputs)


def _paths(declared: Input, value: Any) -> list[Path]:
    return [*map(Path, value if declared.many else [value])] if declared.kind else []


def write_recipe(path: Path, interface: Any, values: Mapping[str, Any]) -> None:
    """Write the recipe of the figure that ``path`` is named for, unless its files are too large."""
    given = {name: values[name] for name in interface.declared if name in values}
    files = {name: _paths(interface.declared[name], value) for name, value in given.items()}
    unique = list(dict.fromkeys(file for own in files.values() for file in own))
    if sum(file.stat().st_size for file in unique) > _MOST_BYTES:
        return
    members = {file: f"{number}{''.join(file.suffixes[-2:])}" for number, file in enumerate(unique)}
    recipe = {
        "format_version": FORMAT_VERSION,
        "module": interface.__module__,
        "step": interface.function.__name__,
        "output": path.stem,
        "values": {name: value for name, value in given.items() if not files[name]},
        "files": {name: [members[file] for file in own] for name, own in files.items() if own},
    }
    contents = {"recipe.json": json.dumps(recipe).encode()}
    contents |= {member: file.read_bytes() for file, member in members.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for member, content in contents.items():
            # A ZipInfo has a fixed date, so the same figure gives the same bytes.
            archive.writestr(zipfile.ZipInfo(member), content, zipfile.ZIP_DEFLATED, 1)


def _figure_step(recipe: Mapping[str, Any]) -> Any:
    if recipe["format_version"] > FORMAT_VERSION:
        raise ValueError("it has a later format; upgrade natflow")
    if not recipe["module"].startswith(("natflow.nodes.", "natflow.workflows.")):
        raise ValueError("it names code that is not natflow's")
    interface = getattr(import_module(recipe["module"]), recipe["step"]).Interface
    if not draws_only(interface.described):
        raise ValueError("it names a step that does more than draw")
    return interface


def follow_recipe(path: Path, changes: Mapping[str, Any]) -> Any:
    """Return the matplotlib figure of a recipe, with some of its step's inputs changed."""
    from natflow.interfaces._step import unknown_name
    from natflow.report._style import house_style

    with tempfile.TemporaryDirectory() as folder:
        try:
            with zipfile.ZipFile(path) as archive:
                if sum(item.file_size for item in archive.infolist()) > 2 * _MOST_BYTES:
                    raise ValueError("it is too large")
                recipe = json.loads(archive.read("recipe.json"))
                interface = _figure_step(recipe)
                declared = interface.declared
                values = {n: i.default for n, i in declared.items() if not i.mandatory}
                values |= {
                    n: v for n, v in recipe["values"].items() if not (v and declared[n].kind)
                }
                for name, members in recipe["files"].items():
                    files = [archive.extract(member, folder) for member in members]
                    values[name] = files if declared[name].many else files[0]
        except (zipfile.BadZipFile, ValueError, LookupError, ImportError, AttributeError) as error:
            raise InputError(f"{path}: the figure cannot be drawn again: {error}") from None
        options = [name for name, item in declared.items() if not item.kind]
        for name in changes.keys() - options:
            raise unknown_name(path.stem, "option", name, options)
        with house_style():
            arguments = read_arguments(path.stem, declared, {**values, **changes})
            return interface.function(**arguments)[recipe["output"]]
