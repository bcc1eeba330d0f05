"""What all settings share: declared fields, checked on construction."""

import math
import numbers
import os
import re
import types
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import Field, dataclass, field, fields
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Union, get_args, get_origin, get_type_hints

from natflow._errors import InputError


def setting(
    default: Any,
    help: str,
    *,
    choices: Sequence[Any] | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
    metavar: str | tuple[str, ...] | None = None,
    derived: Callable[[Any], int] | None = None,
) -> Any:
    """Declare a field of type bool, int, float, str or Path, a tuple of one, or ``... | None``.

    TOML has no null, so a field that may be None must default to None. A field that is left
    at None takes what ``derived`` makes of the other settings, if that is given.
    """
    about = {"help": help, "choices": choices, "minimum": minimum, "maximum": maximum}
    return field(default=default, metadata={**about, "metavar": metavar, "derived": derived})


class Derived(int):
    """A setting that was not given. It is not saved, and follows the others when they change."""


def draws_for(level: float, usual: int, most: int, in_tail: int = 25) -> int:
    """Return the usual number of draws, or as many as put ``in_tail`` beyond a stricter level."""
    return min(max(usual, math.ceil(in_tail / level)), most)


def draws_setting(what: str, usual: int, most: int) -> Any:
    """Declare a number of draws that, unless it is given, rises to what ``alpha`` needs."""
    text = f"{what}; by default {usual:,}, and more if --alpha needs them"
    return setting(
        None, text, minimum=1, maximum=most, derived=lambda own: draws_for(own.alpha, usual, most)
    )


class FieldType(NamedTuple):
    """A field's annotation, taken apart."""

    item: type
    optional: bool
    many: bool
    length: int | None


_hints: Callable[[type], dict[str, Any]] = cache(get_type_hints)


def field_type(owner: type, name: str) -> FieldType:
    """Return what the field ``name`` of a settings class holds."""
    hint = _hints(owner)[name]
    options = get_args(hint) if get_origin(hint) in (Union, types.UnionType) else (hint,)
    hint = next(option for option in options if option is not type(None))
    optional = type(None) in options
    if get_origin(hint) is not tuple:
        return FieldType(hint, optional, False, None)
    items = get_args(hint)
    return FieldType(items[0], optional, True, None if items[-1] is ... else len(items))


def flag(name: str) -> str:
    """Return the command-line spelling of a field's name."""
    return "--" + name.replace("_", "-")


def _convert_item(value: Any, kind: type) -> Any:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if kind is Path and isinstance(value, str | os.PathLike):
        return Path(os.path.abspath(os.path.expanduser(value)))
    if kind is int and is_number and float(value).is_integer():
        return int(value)
    if kind is float and is_number and math.isfinite(value):
        return float(value)
    if kind is str and (isinstance(value, str) or (is_number and isinstance(value, int))):
        return str(value)
    if kind is bool and isinstance(value, bool):
        return value
    wanted = {Path: "a path", int: "a whole number", float: "a number", bool: "true or false"}
    raise ValueError(f"must be {wanted.get(kind, 'text')}, not {value!r}")


def _check_item(value: Any, declared: Field[Any]) -> Any:
    about = declared.metadata
    if about.get("choices") and value not in about["choices"]:
        raise ValueError(f"must be one of {', '.join(map(str, about['choices']))}, not {value!r}")
    if about.get("minimum") is not None and value < about["minimum"]:
        raise ValueError(f"must be at least {about['minimum']:,}, not {value:,}")
    if about.get("maximum") is not None and value > about["maximum"]:
        raise ValueError(f"must be at most {about['maximum']:,}, not {value:,}")
    return value


def _convert(value: Any, declared: Field[Any], kind: FieldType) -> Any:
    if declared.metadata.get("derived") and (value is None or isinstance(value, Derived)):
        return None
    if value is None and kind.optional:
        return None
    if not kind.many:
        return _check_item(_convert_item(value, kind.item), declared)
    is_list = isinstance(value, Iterable) and not isinstance(value, str | dict)
    items = tuple(value) if is_list else (value,)
    if kind.length is not None and len(items) != kind.length:
        raise ValueError(f"takes {kind.length} values, not {len(items)}")
    return tuple(_check_item(_convert_item(item, kind.item), declared) for item in items)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Base of all settings. Lists become tuples and paths become absolute."""

    def __post_init__(self) -> None:
        problems = []
        for declared in fields(self):
            kind = field_type(self.__class__, declared.name)
            try:
                value = _convert(getattr(self, declared.name), declared, kind)
            except (ValueError, OverflowError) as error:
                problems.append(f"{flag(declared.name)} {error}")
            else:
                object.__setattr__(self, declared.name, value)
        if problems:
            raise InputError(problems)
        for declared in fields(self):
            if getattr(self, declared.name) is None and (rule := declared.metadata.get("derived")):
                object.__setattr__(self, declared.name, Derived(rule(self)))
        if problems := list(self._conflicts()):
            raise InputError(problems)

    def _conflicts(self) -> Iterator[str]:
        """Yield what is wrong with this combination of values."""
        yield from ()


@dataclass(frozen=True, kw_only=True)
class AnalysisSettings(Settings):
    """What to read and how to prepare it; every analysis has these settings."""

    conditions: tuple[str, ...] = setting((), "analyse only these conditions", metavar="NAME")
    mask: Path | None = setting(None, "analyse only the features inside this mask")
    atlas: Path | None = setting(
        None, "atlas that labels clusters, or that places parcel data on the brain"
    )
    atlas_labels: Path | None = setting(
        None, "the atlas's label list, if it does not lie beside the atlas"
    )
    participants: Path | None = setting(None, "table of subjects' groups and scores")
    tr: float | None = setting(
        None,
        "repetition time, where the study table has none",
        minimum=0.01,
        maximum=60,
        metavar="S",
    )
    space: str | None = setting(None, "which space of a BIDS folder to read", metavar="NAME")
    participant_label: tuple[str, ...] = setting((), "analyse only these subjects", metavar="ID")
    sessions: tuple[str, ...] = setting((), "analyse only these sessions", metavar="LABEL")
    runs: tuple[str, ...] = setting(
        (),
        "analyse only these runs; a subject's only run counts as 1 if it has no number",
        metavar="N",
    )
    group_column: str | None = setting(
        None, "the column that holds the groups, if it is not called group", metavar="NAME"
    )
    denoise: tuple[str, ...] = setting(
        (), "confound strategies or columns to regress out of each run", metavar="NAME"
    )
    detrend: int | None = setting(
        None,
        "order of the polynomial trend to remove, or 0 for none; by default, slow drift is removed "
        "if the runs have it",
        minimum=0,
        maximum=10,
    )
    startup: int | None = setting(
        None,
        "volumes at the start of each run to blank, or 0 for none; by default, those of a start-up "
        "transient if the runs have one",
        minimum=0,
        maximum=100,
        metavar="N",
    )
    high_pass: float = setting(0.0, "high-pass cut-off; 0 for none", minimum=0, metavar="HZ")
    scrub: float = setting(
        0.0, "replace frames that moved further than this; 0 for none", minimum=0, metavar="MM"
    )
    despike: bool = setting(False, "remove sudden events by wavelet despiking")
    smooth: float = setting(
        0.0, "FWHM of spatial smoothing; 0 for none", minimum=0, maximum=50, metavar="MM"
    )
    surface: str | None = setting(
        None,
        "mesh to project MNI volumes to, such as fsaverage5, or the mesh file of surface data",
        metavar="MESH",
    )
    parcellate: bool = setting(False, "average each run within the regions of --atlas")
    seed: int = setting(0, "seed of all random draws", minimum=0, maximum=2**32 - 1)
    as_published: bool = setting(
        False, "run the paper's own tests, for replication, instead of the calibrated ones"
    )

    # The trend that is always removed when --detrend is not given.
    _least_trend: ClassVar[int] = 0

    @property
    def _trend(self) -> int:
        return self._least_trend if self.detrend is None else self.detrend

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.surface and not re.fullmatch(r"fsaverage\d?", self.surface):
            object.__setattr__(self, "surface", str(_convert_item(self.surface, Path)))
