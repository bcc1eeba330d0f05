"""What all imaging files share: names, size limits and the ways in which they are broken."""

import gzip
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from natflow._errors import InputError

MAX_VOLUMES = 100_000
MAX_FEATURES = 20_000_000
# Masks and atlases come on finer grids than runs do.
MAX_IMAGE_VOXELS = 150_000_000
MAX_STREAMED_VALUES = 20_000_000_000
# GIFTI, surface MGH, .mat and text files are read whole.
MAX_WHOLE_VALUES = 2_000_000_000
# Values handled at once while a series streams through memory.
BLOCK_VALUES = 4_000_000

_FORMATS = {
    "cifti": (".dtseries.nii", ".ptseries.nii", ".dscalar.nii", ".pscalar.nii", ".dlabel.nii"),
    # Analyze and AFNI images count as NIfTI, the format of their maps.
    "nifti": (
        ".nii",
        ".nii.gz",
        ".hdr",
        ".hdr.gz",
        ".img",
        ".img.gz",
        ".head",
        ".brik",
        ".brik.gz",
    ),
    "gifti": (".gii", ".gii.gz"),
    "mgh": (".mgh", ".mgz"),
    "freesurfer": (".annot", ".label"),
    "npy": (".npy",),
    "mat": (".mat",),
    "text": (
        ".tsv",
        ".csv",
        ".txt",
        ".1d",
        ".dat",
        ".xlsx",
        ".tsv.gz",
        ".csv.gz",
        ".txt.gz",
        ".1d.gz",
    ),
}
_HEMISPHERE_WORDS = (("lh", "rh"), ("LH", "RH"), ("left", "right"), ("Left", "Right"), ("L", "R"))
DEFLATE_BEST_RATIO = 1032


@dataclass(frozen=True)
class SeriesInfo:
    """What a series file's header says.

    Attributes
    ----------
    kind : str
        "volume", "surface" or "parcels". A bare array counts as parcels.
    format : str
        "nifti", "mgh", "gifti", "cifti", "npy", "mat" or "text".
    n_volumes, n_features : int
        Time points, and values at each, before any mask.
    tr : float or None
        Seconds, if the header states a plausible value.
    grid : object
        Equal for files whose features are the same places.
    names : tuple of str
        The columns' names, if the file has any.
    other_files : tuple of Path
        What else is read with the file, such as a header or a run's further volumes.
    n_censored : int
        How many of the volumes were taken out of the file, and are interpolated.
    """

    kind: str
    format: str
    n_volumes: int
    n_features: int
    tr: float | None
    grid: Any
    names: tuple[str, ...] = ()
    other_files: tuple[Path, ...] = ()
    n_censored: int = 0

    @property
    def is_array(self) -> bool:
        """Whether the file says nothing of where its features lie."""
        return self.format in ("npy", "mat", "text")

    def with_names(self, names: tuple[str, ...]) -> "SeriesInfo":
        """Return the description of an array once its columns are those named."""
        return replace(self, names=names, n_features=len(names), grid=f"{len(names):,} columns")


def file_format(path: Path) -> str | None:
    """Return the format that a file's name announces."""
    name = path.name.lower()
    return next((key for key, endings in _FORMATS.items() if name.endswith(endings)), None)


def require_content(path: Path) -> None:
    """Refuse a path that is missing, empty, or only stands in for a file kept elsewhere."""
    not_fetched = f"{path}: is a git-annex link without its content; fetch it with `datalad get`"
    if path.is_symlink() and not path.exists():
        target = os.readlink(path)
        if "annex/objects" in target:
            raise InputError(not_fetched)
        raise InputError(f"{path}: is a link to {target}, which does not exist")
    if not path.exists():
        raise InputError(f"{path}: does not exist")
    if not path.is_file():
        raise InputError(f"{path}: is not a file")
    with reading(path), open(path, "rb") as file:
        head = file.read(64)
    if not head:
        raise InputError(f"{path}: is empty")
    if re.match(rb"[./]*(\.git/)?annex/objects/", head):
        raise InputError(not_fetched)
    if head.startswith(b"version https://git-lfs"):
        raise InputError(f"{path}: is a Git LFS pointer; fetch its content with `git lfs pull`")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a parser raises on a user's file into an error that names the file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError(f"{path}: cannot be read (permission denied)") from None
    except EOFError:
        raise truncated(path) from None
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{path}: is damaged, or is not what its name says ({cause}); copy or export it again"
        ) from None


def truncated(path: Path) -> InputError:
    """Return the error for a file that ends early."""
    return InputError(
        f"{path}: is truncated: it holds less data than its header promises; copy it again"
    )


def require_bytes(path: Path, expected: int) -> None:
    """Refuse a file that, once unpacked, is shorter than ``expected``."""
    size = path.stat().st_size
    with open(path, "rb") as file:
        is_gzip = file.read(2) == b"\x1f\x8b"
        file.seek(max(size - 4, 0))
        stated = int.from_bytes(file.read(4), "little")
    if expected > size * (DEFLATE_BEST_RATIO if is_gzip else 1):
        raise truncated(path)
    # A gzip file ends with its length modulo 2**32; only if that disagrees is it worth unpacking.
    if is_gzip and stated != expected % 2**32:
        with gzip.open(path) as stream:
            if stream.seek(expected) < expected:
                raise truncated(path)


def require_size(path: Path, n_volumes: int, n_features: int, streamed: bool = True) -> None:
    """Refuse dimensions that are impossible or past the stated limits."""
    claim = f"{path}: claims {n_volumes:,} volumes of {n_features:,} values"
    if n_volumes < 1 or n_features < 1:
        raise InputError(f"{claim}, so it holds no data")
    each = MAX_IMAGE_VOXELS if n_volumes == 1 else MAX_FEATURES
    in_all = MAX_STREAMED_VALUES if streamed else MAX_WHOLE_VALUES
    if n_volumes > MAX_VOLUMES or n_features > each or n_volumes * n_features > in_all:
        raise InputError(
            f"{claim}, past the limit of {MAX_VOLUMES:,} volumes, {each:,} values a volume and "
            f"{in_all:,} in all; is its header damaged, or the array transposed?"
        )


def require_numbers(path: Path, dtype: Any) -> None:
    """Refuse complex numbers, colours, text and pickled objects."""
    if dtype.kind not in "fiub":
        what = "pickled objects, which are never loaded" if dtype.hasobject else f"{dtype} values"
        raise InputError(f"{path}: holds {what}; save it as an array of real numbers")


def plausible_tr(step: float) -> float | None:
    """Return a header's time step in seconds; 100 or more can only be milliseconds."""
    seconds = step / 1000 if step >= 100 else step
    return float(f"{seconds:.6g}") if 0.01 <= seconds <= 60 else None


def _other_hemisphere(path: Path) -> tuple[int, Path] | None:
    """Return a file's side (0 left, 1 right) and the name that its partner would have."""
    for words in _HEMISPHERE_WORDS:
        for side, word in enumerate(words):
            pattern = rf"(?<![A-Za-z0-9])(?<!sub-){word}(?![A-Za-z0-9])"
            name, found = re.subn(pattern, words[1 - side], path.name)
            if found:
                return side, path.with_name(name)
    return None


def names_hemisphere(path: Path) -> bool:
    """Tell whether a file's name says left or right."""
    return _other_hemisphere(path) is not None


def hemisphere_files(path: Path) -> tuple[Path, Path]:
    """Return the left and the right file, given either."""
    other = _other_hemisphere(path)
    if other is None:
        raise InputError(
            f"{path}: its name does not say which hemisphere it holds; "
            "name the pair with hemi-L and hemi-R, or lh and rh"
        )
    side, partner = other
    if not os.path.lexists(partner):
        raise InputError(f"{path}: the other hemisphere, {partner.name}, must lie beside it")
    require_content(partner)
    return (partner, path) if side else (path, partner)
