"""BIDS file names, and the JSON files that go with them."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from natflow._errors import InputError
from natflow.io._cells import decode_text
from natflow.io._image_files import require_content

_MAX_JSON_BYTES = 20_000_000
# From sub-01/ses-1/func up to the top of the data set.
_LEVELS = 4
_LONG_NAMES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "ce": "ceagent",
    "rec": "reconstruction",
    "dir": "direction",
}
_SHORT_NAMES = {long: short for short, long in _LONG_NAMES.items()}
# Names that fMRIPrep gave before 1.2, before 20.1 and since 25, in the form that is read here.
_OTHER_FORMS = (
    (r"_bold_confounds\.", "_desc-confounds_timeseries."),
    (r"_desc-confounds_regressors\.", "_desc-confounds_timeseries."),
    (r"_bold((?:_space-[^_.]+)?)_brainmask\.", r"\1_desc-brain_mask."),
    (r"_bold((?:_space-[^_.]+)?)_variant-([^_.]+)_preproc\.", r"\1_desc-\2_bold."),
    (r"_bold((?:_space-[^_.]+)?)_preproc\.", r"\1_desc-preproc_bold."),
    (r"_bold(_space-[^_.]+)\.([LR])\.func\.gii", r"\1_hemi-\2_bold.func.gii"),
    (r"(_hemi-[LR])\.func\.gii", r"\1_bold.func.gii"),
    (r"(_space-[^_.+]+)\+([^_.]+)", r"\1_cohort-\2"),
)


class BidsName(NamedTuple):
    """A file name taken apart. ``is_regular`` is false if some part is no ``key-value`` pair."""

    entities: dict[str, str]
    suffix: str
    extension: str
    is_regular: bool


def parse_name(name: str) -> BidsName:
    """Return every entity of a name, whether BIDS knows it or not."""
    for pattern, replacement in _OTHER_FORMS:
        name = re.sub(pattern, replacement, name)
    *parts, last = name.split("_")
    suffix, dot, extension = last.partition(".")
    pairs = [pair for part in parts if (pair := re.fullmatch(r"([a-z]+)-(.+)", part))]
    entities = {_LONG_NAMES.get(pair[1], pair[1]): pair[2] for pair in pairs}
    return BidsName(entities, suffix, dot + extension, len(entities) == len(parts))


def spelled(entity: str, value: str) -> str:
    """Return an entity as a file name has it."""
    return f"{_SHORT_NAMES.get(entity, entity)}-{value}"


def unpadded(label: str) -> str:
    """Return 1 for 01, and any other label as it is."""
    return str(int(label[:30])) if label.isdecimal() else label


def applies_to(entities: Mapping[str, str], other: Mapping[str, str]) -> bool:
    """Tell whether ``other`` has each of these entities, as inheritance asks."""
    return all(
        key in other and unpadded(other[key]) == unpadded(value) for key, value in entities.items()
    )


def read_json_object(path: Path) -> dict[str, Any]:
    """Read a sidecar or a dataset description; an empty file says nothing."""
    if path.is_file() and not path.stat().st_size:
        return {}
    require_content(path)
    if path.stat().st_size > _MAX_JSON_BYTES:
        raise InputError(f"{path}: a JSON file may have at most {_MAX_JSON_BYTES:,} bytes")
    try:
        content = json.loads(decode_text(path.read_bytes()).strip() or "{}")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON ({error}); mend it") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: must hold a JSON object, in braces")
    return content


def sidecars_of(path: Path) -> list[Path]:
    """Return the JSON files that a file inherits from, the most specific last."""
    own, found = parse_name(path.name), list[Path]()
    for folder in path.parents[:_LEVELS]:
        names = {file: parse_name(file.name) for file in folder.glob(f"*{own.suffix}.json")}
        applying = [
            file
            for file, name in sorted(names.items())
            if name.suffix == own.suffix
            and (name.is_regular or file.stem == path.name.removesuffix(own.extension))
            and applies_to(name.entities, own.entities)
        ]
        found[:0] = sorted(applying, key=lambda file: len(names[file].entities))
        if (folder / "dataset_description.json").exists():
            break
    return found
