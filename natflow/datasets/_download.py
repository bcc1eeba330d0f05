"""Downloads that are checked against their hashes, and kept whole or not at all."""

import logging
import os
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from natflow._errors import InputError

_CONNECTIONS, _ATTEMPTS, _TIMEOUT_SECONDS = 4, 2, 30


class RemoteFile(NamedTuple):
    """Where a file comes from, and where in the data set's folder it goes."""

    url: str
    name: str
    sha256: str


def data_folder(given: str | Path | None) -> Path:
    """Return the folder that is given, or that NATFLOW_DATA names, or else ~/natflow_data."""
    chosen = given or os.environ.get("NATFLOW_DATA") or "~/natflow_data"
    return Path(os.path.abspath(os.path.expanduser(chosen)))


def download(files: Sequence[RemoteFile], folder: Path, quiet: bool = False) -> None:
    """Fetch the files that the folder lacks, or holds with another content."""
    import pooch

    def is_there(file: RemoteFile) -> bool:
        return (path := folder / file.name).is_file() and pooch.file_hash(str(path)) == file.sha256

    if not (wanted := [file for file in files if not is_there(file)]):
        return
    if not quiet:
        print(f"Downloading {len(wanted)} files to {folder}", file=sys.stderr)
    logger, pool = pooch.get_logger(), ThreadPoolExecutor(_CONNECTIONS)
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        list(pool.map(lambda file: _fetch(file, folder), wanted))
    finally:
        pool.shutdown(cancel_futures=True)
        logger.setLevel(level)


def _fetch(file: RemoteFile, folder: Path) -> None:
    """Pooch writes to a temporary file, which gets its name only if its hash is right."""
    import pooch

    path = folder / file.name
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}); choose another data folder"
        ) from None
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS, chunk_size=2**16)
    for _ in range(_ATTEMPTS):
        try:
            pooch.retrieve(file.url, file.sha256, path.name, path.parent, downloader=downloader)
        except OSError as error:
            cause = f"could not be downloaded ({str(error)[:200]})"
        except ValueError:
            cause = "is not the published file, since its SHA-256 differs, and was not kept"
        else:
            # A temporary file is private; others who may read the folder need its files too.
            path.chmod(path.parent.stat().st_mode & 0o666)
            return
    raise InputError(f"{file.url}: {cause}. Try again; finished files are not fetched twice")
