"""settings.toml: the study and settings of an analysis, to run it again."""

import codecs
import difflib
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

import tomli_w

from natflow._errors import InputError
from natflow.settings._base import Derived, Settings, field_type

FORMAT_VERSION = 1
_MAX_BYTES = 1_000_000


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def settings_to_toml(command: str, study: Path, settings: Settings) -> str:
    """Return the text of a settings file."""
    values = {field.name: getattr(settings, field.name) for field in fields(settings)}
    header = {"format_version": FORMAT_VERSION, "command": command, "study": str(study)}
    given = {k: _plain(v) for k, v in values.items() if not isinstance(v, Derived | None)}
    return tomli_w.dumps(header | given)


def settings_from_toml(text: str) -> dict[str, Any]:
    """Return the settings' values out of a text that ``settings_to_toml`` made."""
    header = ("format_version", "command", "study")
    return {key: value for key, value in tomllib.loads(text).items() if key not in header}


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    return raw.decode("utf-8-sig")


def _parse(path: Path) -> dict[str, Any]:
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"{path}: a settings file may have at most {_MAX_BYTES:,} bytes")
        text = _decode(path.read_bytes()).replace("\r\n", "\n").replace("\r", "\n")
        return tomllib.loads(text.rstrip("\x1a"))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror})") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not Unicode text; save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: is not valid TOML: {error}. Text needs straight quotes, decimals a point, "
            "and a path with backslashes single quotes"
        ) from None


def _locate(value: Any, folder: Path) -> Any:
    """Make a path relative to the settings file, as Windows or POSIX spells it."""
    if isinstance(value, list):
        return [_locate(item, folder) for item in value]
    if not isinstance(value, str):
        return value
    as_written = folder / Path(value).expanduser()
    return as_written if as_written.exists() else folder / Path(value.replace("\\", "/"))


def read_settings_file(path: Path, command: str, *owners: type[Settings]) -> dict[str, Any]:
    """Return a settings file's values for the fields of ``owners``, and ``study`` if it has one."""
    written = _parse(path)
    values = {key.strip().lower().replace("-", "_"): value for key, value in written.items()}
    if len(values) < len(written):
        raise InputError(f"{path}: gives one setting twice, in two spellings")
    version = values.pop("format_version", FORMAT_VERSION)
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{path}: has format version {version!r}; upgrade natflow to read it")
    if (meant_for := values.pop("command", command)) != command:
        raise InputError(f"{path}: holds settings of 'natflow {meant_for}', not of '{command}'")
    kinds = {f.name: field_type(owner, f.name).item for owner in owners for f in fields(owner)}
    kinds["study"] = Path
    problems = []
    for key in sorted(values.keys() - kinds.keys()):
        guess = difflib.get_close_matches(key, kinds, n=1)
        advice = f"did you mean {guess[0]}?" if guess else f"see natflow {command} --help"
        problems.append(f"{path}: unknown setting {key!r}; {advice}")
    if not isinstance(values.get("study", ""), str):
        problems.append(f"{path}: study must be a path in quotes")
    if problems:
        raise InputError(problems)
    if (mesh := _locate(values.get("surface"), path.parent)) and Path(str(mesh)).is_file():
        values["surface"] = str(mesh)
    return {k: _locate(v, path.parent) if kinds[k] is Path else v for k, v in values.items()}
