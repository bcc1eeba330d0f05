"""Which files hold a run's ratings: one, or one for each rater."""

import re
from pathlib import Path

from natflow._errors import InputError
from natflow.io._bids_names import applies_to, parse_name, unpadded
from natflow.io._image_files import file_format
from natflow.io._patterns import files_of, matching
from natflow.study._recordings import recording_sidecars
from natflow.study._run import Run

BEHAVIOUR = ("sub-*/beh", "sub-*/ses-*/beh")
_PLACES = ("", *BEHAVIOUR, "sub-*/func", "sub-*/ses-*/func")

_NO_RATER = re.compile(r"~\$|(readme|changes|licen[cs]e|participants)\b", re.IGNORECASE)


def _is_table(path: Path) -> bool:
    is_empty = path.is_file() and not path.stat().st_size
    return file_format(path) == "text" and not is_empty and not _NO_RATER.match(path.name)


def has_raters(pattern: Path) -> bool:
    """Tell whether a pattern matches any table of ratings."""
    return any(map(_is_table, matching(pattern)))


def in_session(pattern: Path, session: str | None) -> Path:
    """Narrow a pattern to one session, unless that session has no ratings."""
    own = Path(str(pattern).replace("ses-*", f"ses-{session}"))
    return own if session and has_raters(own) else pattern


def rater_files(path: str | Path) -> list[Path]:
    """Return the table that a path names, or the raters' tables of a folder or a pattern."""
    path = Path(path)
    if path.is_dir() and len(patterns := rater_patterns(path)) == 1:
        (path,) = patterns
    elif path.is_dir() and patterns:
        raise InputError(
            f"{path}: holds ratings of several runs; choose each run's in the study table's "
            f"ratings column, with a pattern such as {patterns[0]}"
        )
    files = files_of(path, _is_table, "table of ratings")
    names = [parse_name(file.name).entities for file in files]
    for entity in ("task", "run"):
        if len(found := sorted({unpadded(name[entity]) for name in names if entity in name})) > 1:
            raise InputError(
                f"{path}: takes in ratings of {entity}-{found[0]} and {entity}-{found[1]}, which "
                f"would be averaged like raters; name one {entity} in the pattern"
            )
    return files


def ratings_files(source: Run | str | Path | None) -> list[Path]:
    """Return every file that is opened to read these ratings, for a step to be hashed by."""
    path = source.ratings if isinstance(source, Run) else source
    files = rater_files(path) if path else []
    return list(dict.fromkeys([*files, *(s for file in files for s in recording_sidecars(file))]))


def rater_patterns(folder: Path, places: tuple[str, ...] = _PLACES) -> list[Path]:
    """Return a pattern for each run that the raters of a BIDS folder rated."""
    patterns = []
    for place in places:
        for file in filter(_is_table, matching(folder / place / "*_stim.*")):
            name = re.sub(r"(^|(?<=_))(sub|ses|recording)-[^_]+", r"\2-*", file.name)
            patterns.append(folder / place / name)
    return list(dict.fromkeys(patterns))


def patterns_for(entities: dict[str, str], patterns: list[Path]) -> list[Path]:
    """Return the patterns that have a run's task and number."""

    def stimulus(pattern: Path) -> dict[str, str]:
        own = parse_name(pattern.name).entities
        return {key: own[key] for key in ("task", "run") if key in own}

    return [p for p in patterns if applies_to(stimulus(p), {"run": "1"} | entities)]


def ratings_in_folder(folder: Path, run: Run) -> Path:
    """Return the pattern for a run's raters, if a folder holds those of several runs."""
    patterns, entities = rater_patterns(folder), parse_name(run.path.name).entities
    session = entities.get("session") or parse_name(f"{run.run}_bold").entities.get("session")
    if len(patterns) == 1 and (own := in_session(patterns[0], session)) != patterns[0]:
        return own
    if len(patterns) < 2:
        return folder
    if "run" not in entities and run.run:
        entities["run"] = run.run
    tasks = {parse_name(pattern.name).entities.get("task", "") for pattern in patterns}
    if len(tasks) == 1:  # the raters' experiment may have had a name of its own
        if "run" not in entities:
            return folder
        entities["task"] = tasks.pop()
    elif entities.get("task") not in tasks:
        entities["task"] = run.condition
    found = patterns_for(entities, patterns)
    return in_session(found[0], session) if len(found) == 1 else folder
