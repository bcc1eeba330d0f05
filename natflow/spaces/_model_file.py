"""The model file: plain arrays in a .npz archive. docs/align.md describes the format."""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from natflow._errors import InputError
from natflow._version import __version__
from natflow.io._json import to_json
from natflow.methods.alignment._hyperalignment import (
    Transform,
    pack_rotations,
    region_shapes,
    unpack_rotations,
)
from natflow.methods.decoding._affect_classifier import Classifier
from natflow.spaces._model import LazyTransforms, Model

FORMAT = "natflow model"
FORMAT_VERSION = 2
MODEL_FILE = "model.npz"
_SIGMOID = ("intercept", "slope", "offset")


def write_model(path: str | Path, model: Model) -> None:
    """Write a model, one subject's transform at a time."""
    about = {
        "format": FORMAT,
        # Version 2 added the shared response model; earlier releases can still read the others.
        "format_version": FORMAT_VERSION if model.components else 1,
        "natflow": __version__,
        "grid": model.grid,
        "n_features": model.n_features,
        "subjects": list(model.transforms),
        "films": [{"name": name, "volumes": len(own)} for name, own in model.template.items()],
        "classifiers": [
            {"label": label, "levels": model.levels[label]}
            | {name: getattr(fitted, name) for name in _SIGMOID}
            for label, fitted in model.classifiers.items()
        ],
        "trained_on": model.trained_on,
        "preparation": model.preparation,
    } | ({"components": model.components} if model.components else {})
    weights = np.array([fitted.weights for fitted in model.classifiers.values()], np.float32)
    with zipfile.ZipFile(path, "w") as archive:

        def store(name: str, array: np.ndarray) -> None:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, array, allow_pickle=False)

        store("about", np.frombuffer(to_json(about).encode(), np.uint8))
        store("features", model.features.astype(np.int64))
        store("places", model.places)
        store("regions", model.regions.astype(np.int32))
        store("template", np.concatenate(list(model.template.values()), dtype=np.float32))
        store("weights", weights.reshape(-1, len(model.features)))
        if model.components:
            store("bases", pack_rotations(model.bases))
        for number, subject in enumerate(model.transforms):
            store(f"rotations_{number}", pack_rotations(model.transforms[subject].rotations))


def read_model(path: str | Path) -> Model:
    """Read the template, transforms and classifiers that ``align`` or ``affect`` saved.

    Parameters
    ----------
    path : path
        A ``model.npz``, or the results folder that holds one.

    Raises
    ------
    InputError
        If the file is no model, is damaged, or comes from a later release.
    """
    path = model_path(path)
    with _opened(path) as archive:
        about = _about(path, archive)
        features = _array(archive, "features", "i", None)
        size = len(features)
        regions = _array(archive, "regions", "i", size)
        if not 0 <= features.min() <= features.max() < about["n_features"]:
            raise ValueError("its features lie outside the study's")
        if not np.array_equal(np.unique(regions), np.arange(1, min(regions.max(), size) + 1)):
            raise ValueError("its regions are not numbered 1, 2, ...")
        lengths = [film["volumes"] for film in about["films"]]
        films = np.split(_array(archive, "template", "f", sum(lengths), size), np.cumsum(lengths))
        described = about["classifiers"]
        weights = _array(archive, "weights", "f", len(described), size)
        components = int(about["components"]) if about["format_version"] > 1 else 0
        if components < 0:
            raise ValueError("its number of components is negative")
        length = int(np.prod(region_shapes(regions, components), axis=1).sum())

        def matrices(source: Any, name: str) -> tuple[np.ndarray, ...]:
            return unpack_rotations(_array(source, name, "f", length), regions, components)

        bases = matrices(archive, "bases") if components else ()

        def fetch(number: int) -> Transform:
            with _opened(path) as again:
                return Transform(regions, matrices(again, f"rotations_{number}"), bases)

        return Model(
            grid=str(about["grid"]),
            n_features=int(about["n_features"]),
            features=features,
            places=_array(archive, "places", "U", size),
            regions=regions,
            template={str(film["name"]): films[i] for i, film in enumerate(about["films"])},
            transforms=LazyTransforms(about["subjects"], fetch),
            classifiers={
                str(item["label"]): Classifier(own, *(float(item[name]) for name in _SIGMOID))
                for item, own in zip(described, weights, strict=True)
            },
            levels={str(item["label"]): tuple(map(str, item["levels"])) for item in described},
            trained_on=tuple(about["trained_on"]),
            preparation=dict(about["preparation"]),
            components=components,
            bases=bases,
        )


def model_path(path: str | Path) -> Path:
    """Return the model file that a path names or holds."""
    path = Path(os.path.abspath(os.path.expanduser(path)))
    return path / MODEL_FILE if path.is_dir() else path


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if not path.is_file():
        raise InputError(f"{path}: no such model; give the model.npz of an align or affect run")
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            yield archive
    except InputError:
        raise
    except (
        OSError,
        EOFError,
        ValueError,
        LookupError,
        TypeError,
        MemoryError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"{path}: is damaged, or is no natflow model ({error})") from None


def _about(path: Path, archive: Any) -> dict[str, Any]:
    about = json.loads(_array(archive, "about", "u", None).tobytes())
    if not isinstance(about, dict) or about.get("format") != FORMAT:
        raise ValueError("it does not say that it is one")
    if about["format_version"] not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{path}: has format version {about['format_version']!r}; upgrade natflow to read it"
        )
    return about


def _array(archive: Any, name: str, kind: str, *shape: int | None) -> np.ndarray:
    """Read an array that must be of this kind and shape; None is any length."""
    array = np.asarray(archive[name])
    fits = array.ndim == len(shape) and all(
        wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    )
    if not fits or array.dtype.kind != kind or (kind == "f" and not np.isfinite(array).all()):
        raise ValueError(f"its {name} array has the wrong shape, type or values")
    return array
