"""studyforrest: fifteen people watching Forrest Gump, and twelve others' ratings of it."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from natflow._errors import InputError
from natflow.datasets._download import RemoteFile, data_folder, download
from natflow.datasets._forrest_hashes import RATINGS, SERIES, SIDECAR
from natflow.study._loading import load_study
from natflow.study._study import Study

_HOST = "https://raw.githubusercontent.com"
# Each folder's repository and commit.
_SOURCES = {
    "series": "studyforrest-data-aggregate/9f0f805d39506f89aabbb51bee831799b1f37136",
    "emotions": "studyforrest-data-perceivedemotions/b82fff6a8297dbcdfb60bfba6fd09e53cac9cddb",
}
_SERIES = "series/sub-{0}/shen_fconn/sub-{0}_task-avmovie_run-{1}_bold.csv"
_RATINGS = "emotions/sub-{0}/beh/sub-{0}_task-movie_run-{1}_recording-perceivedemotions_stim.tsv"
_SIDECAR = "emotions/recording-perceivedemotions_stim.json"
_PARTS = (1, 2, 3, 4, 5, 6, 7, 8)
_TR = 2


def _entries(hashes: str, parts: Sequence[int]) -> Iterator[tuple[str, str, str]]:
    for part, person, sha256 in map(str.split, hashes.strip().splitlines()):
        if int(part) in parts:
            yield part, person, sha256


def remote_files(parts: Sequence[int], host: str) -> list[RemoteFile]:
    """Return the files of these parts of the film."""
    hashes = {_SIDECAR: SIDECAR}
    for name, listed in ((_SERIES, SERIES), (_RATINGS, RATINGS)):
        hashes |= {name.format(who, part): sha for part, who, sha in _entries(listed, parts)}
    files = []
    for name, sha256 in hashes.items():
        folder, _, path = name.partition("/")
        url = f"{host.rstrip('/')}/psychoinformatics-de/{_SOURCES[folder]}/{path}"
        files.append(RemoteFile(url, name, sha256))
    return files


def _write_table(folder: Path, parts: Sequence[int]) -> Path:
    rows = ["subject\tcondition\tpath\ttr\tratings"]
    for part, subject, _ in _entries(SERIES, parts):
        files = _SERIES.format(subject, part), _RATINGS.format("*", part)
        rows.append(f"sub-{subject}\tpart{part}\t{files[0]}\t{_TR}\t{files[1]}")
    text = "\n".join(rows) + "\n"
    chosen = "" if parts == _PARTS else f"_parts-{''.join(map(str, parts))}"
    table = folder / f"runs{chosen}.tsv"
    if not table.is_file() or table.read_bytes() != text.encode():
        partial = table.with_name(f".{table.name}.{os.getpid()}")
        try:
            partial.write_text(text, encoding="utf-8")
            partial.replace(table)
        except OSError as error:
            raise InputError(f"{table}: cannot be written ({error.strerror})") from None
    return table


def fetch_forrest(
    data_dir: str | Path | None = None,
    *,
    parts: int | Iterable[int] = _PARTS,
    url: str | None = None,
    quiet: bool = False,
) -> Study:
    """Download fMRI of fifteen people who watched *Forrest Gump*, with ratings of its emotions.

    The series are means in the 278 parcels of Shen et al. (2013), at a TR of 2 s. Twelve other
    people rated happiness, surprise, fear, sadness, anger and disgust ten times a second. The data
    are from studyforrest (Hanke et al., 2016; Lettieri et al., 2019), under the PDDL; cite both.

    Each file is checked against its SHA-256. Files that are there already are not fetched again,
    so a second call needs no network. Nothing else in natflow uses the network.

    Parameters
    ----------
    data_dir : path, optional
        The files go into its folder ``forrest``. By default, the folder that the environment
        variable ``NATFLOW_DATA`` names, or else ``~/natflow_data``.
    parts : int or sequence of int
        Which of the film's eight parts to get, each about 15 minutes and 25 MB. By default all.
    url : str, optional
        A mirror of raw.githubusercontent.com; ``NATFLOW_DATA_URL`` sets one too.
    quiet : bool
        Do not say what is downloaded.

    Returns
    -------
    Study
        With the conditions ``part1`` to ``part8``, and the raters' mean as each run's ratings.
        Its ``source`` is a study table for the command line, which each call writes anew.

    Raises
    ------
    InputError
        If a file cannot be fetched or is not the published one. No part of that file is kept.
    """
    asked = list(parts) if isinstance(parts, Iterable) else [parts]
    if not asked or any(part not in _PARTS for part in asked):
        raise InputError(f"parts must be numbers from 1 to {len(_PARTS)}, not {parts!r}")
    chosen = tuple(part for part in _PARTS if part in asked)
    folder = data_folder(data_dir) / "forrest"
    download(
        remote_files(chosen, url or os.environ.get("NATFLOW_DATA_URL") or _HOST), folder, quiet
    )
    return load_study(_write_table(folder, chosen))
