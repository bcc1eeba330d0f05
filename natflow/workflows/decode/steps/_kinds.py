"""What the decoding steps take, and what that costs. Here ``size.runs`` counts excerpts."""

from pathlib import Path
from typing import Annotated

import numpy as np

from natflow.interfaces._kinds import FileKind
from natflow.interfaces._node import DataSize
from natflow.io._json import read_json
from natflow.methods.decoding._excerpts import Excerpts

ALL_CLASSES = "all classes"
# Memory of the libraries that a step loads.
SCIKIT_LEARN_GB = 0.15


def _read_excerpts(path: Path) -> Excerpts:
    if not isinstance(data := read_json(path), dict):
        raise ValueError("not a design")
    return Excerpts.from_lists(data)


def _mapped(path: Path) -> np.ndarray:
    return np.load(path, mmap_mode="r")


Design = Annotated[Excerpts, FileKind("the excerpts of describe_excerpts", ".json", _read_excerpts)]
Gram = Annotated[np.ndarray, FileKind("the matrix of gram_matrix", ".npy", np.load, (2,))]
_PATTERNS = ("an excerpt x feature array", ".npy", _mapped, (2,), lambda array: array.shape[1])
Patterns = Annotated[np.ndarray, FileKind(*_PATTERNS)]
PatternsFile = Annotated[Path, FileKind(*_PATTERNS, keeps_path=True)]


def svm_fit_seconds(n_patterns: float) -> float:
    """Return about how long one SVM takes on the Gram matrix of so many patterns."""
    return 3e-4 + 5e-8 * n_patterns**2


def gram_gb(size: DataSize) -> float:
    """Return the memory for fitting SVMs to a Gram matrix."""
    return SCIKIT_LEARN_GB + 6 * 8e-9 * size.runs**2


def patterns_gb(size: DataSize) -> float:
    """Return the memory of all patterns."""
    return 4e-9 * size.runs * size.features


def product_minutes(size: DataSize) -> float:
    """Return about how long a product of all patterns with an excerpt x excerpt matrix takes."""
    return 0.05 + size.runs * (size.runs + 500) * size.features / 5e11
