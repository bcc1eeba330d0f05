"""Cortical meshes: the fsaverage surfaces that come with nilearn, or the user's own."""

import re
import warnings
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from natflow._errors import InputError
from natflow.io._image_files import file_format, hemisphere_files, reading, require_content
from natflow.io._surface_files import VertexCounts, load_gifti

# Each of these meshes begins with the vertices of the one before it.
FSAVERAGE_VERTICES = {
    "fsaverage3": 642,
    "fsaverage4": 2562,
    "fsaverage5": 10242,
    "fsaverage6": 40962,
    "fsaverage": 163842,
}
BUNDLED = ("fsaverage3", "fsaverage4", "fsaverage5")
_SURFACE_WORD = re.compile(r"white|smoothwm|pial|midthickness")


@dataclass(frozen=True, eq=False)
class Mesh:
    """Both hemispheres as one mesh of N vertices, the left one first.

    Attributes
    ----------
    inner, outer, inflated : (N, 3) arrays
        The white and the pial surface in millimetres, and the shape on which maps are drawn.
    faces : (M, 3) array
    depth : (N,) array
        Positive in sulci.
    """

    counts: VertexCounts
    inner: np.ndarray
    outer: np.ndarray
    inflated: np.ndarray
    faces: np.ndarray
    depth: np.ndarray

    @property
    def points(self) -> np.ndarray:
        """The (N, 3) surface halfway through the cortex, on which sizes are measured."""
        return (self.inner.astype(float) + self.outer) / 2

    def ribbon(self, n_samples: int = 10) -> np.ndarray:
        """Return (n_samples, N, 3) points evenly spaced from the pial to the white surface."""
        return np.linspace(self.outer, self.inner, n_samples)


def nilearn_file(name: str) -> Path:
    """Return a data file that nilearn installs, without the seconds that importing it takes."""
    package = find_spec("nilearn")
    assert package is not None and package.origin is not None
    return Path(package.origin).parent / "datasets" / "data" / name


def fsaverage_name(counts: VertexCounts) -> str | None:
    """Return the fsaverage mesh with so many vertices."""
    return next((name for name, n in FSAVERAGE_VERTICES.items() if counts == (n, n)), None)


def _sphere_faces(points: np.ndarray) -> np.ndarray:
    """Return the triangles of points on a sphere, anticlockwise as seen from outside."""
    from scipy.spatial import ConvexHull

    faces = ConvexHull(points).simplices
    return np.where(np.linalg.det(points[faces])[:, None] > 0, faces, faces[:, ::-1])


@cache
def fsaverage_mesh(name: str = "fsaverage5") -> Mesh:
    """Return one of the ``BUNDLED`` meshes."""
    import nibabel

    count = FSAVERAGE_VERTICES[name]

    @cache
    def arrays(part: str) -> list:
        files = [nilearn_file(f"fsaverage5/{part}_{side}.gii.gz") for side in ("left", "right")]
        return [nibabel.load(file).darrays for file in files]

    def joined(part: str) -> np.ndarray:
        return np.concatenate([side[0].data[:count] for side in arrays(part)])

    if name == "fsaverage5":
        left, right = (side[1].data for side in arrays("white"))
    else:
        left, right = map(_sphere_faces, np.split(joined("sphere"), 2))
    faces = np.concatenate([left, right + count])
    shapes = joined("white"), joined("pial"), joined("infl")
    return Mesh(VertexCounts(count, count), *shapes, faces, joined("sulc"))


def _read_geometry(path: Path) -> tuple[np.ndarray, np.ndarray]:
    from nibabel.freesurfer import read_geometry

    with reading(path):
        if file_format(path) == "gifti":
            points, faces = load_gifti(path).agg_data(("pointset", "triangle"))
        else:
            # nibabel warns of a mesh without the offset to scanner coordinates; it is then zero.
            with warnings.catch_warnings(action="ignore"):
                points, faces, about = read_geometry(path, read_metadata=True)
            points = points + about.get("cras", 0)
        if not len(points) or not len(faces) or not 0 <= faces.min() <= faces.max() < len(points):
            raise InputError(f"{path}: holds no mesh; --surface needs vertices and triangles")
    return points.astype(np.float32), faces.astype(np.int32)


def mesh_files(surface: str | Path) -> dict[str, tuple[Path, Path]]:
    """Return the left and right file of the given mesh and of its other shapes beside it."""
    path = Path(surface).expanduser().absolute()
    if not path.exists() and not path.is_symlink():
        raise InputError(
            f"--surface {surface}: is neither a built-in mesh ({', '.join(BUNDLED)}) nor a file; "
            "for another mesh give one hemisphere's surface, such as fsaverage6/surf/lh.white"
        )
    require_content(path)
    if re.search(r"infl|sphere|flat", path.name):
        raise InputError(
            f"--surface {surface}: distances and areas on this shape are not the cortex's; "
            "give the white, pial or midthickness surface"
        )
    files = {"given": hemisphere_files(path)}
    for shape in ("white", "pial", "inflated"):
        name, found = _SURFACE_WORD.subn(shape, path.name, count=1)
        if found and path.with_name(name).is_file():
            files[shape] = hemisphere_files(path.with_name(name))
    return files


def read_mesh(surface: str | Path) -> Mesh:
    """Return a bundled mesh by its name, or the mesh in a file and its partners."""
    from natflow.methods.spaces._meshes import sulcal_depth

    if surface in BUNDLED:
        return fsaverage_mesh(surface)
    shapes = {}
    for shape, files in mesh_files(surface).items():
        (left, left_faces), (right, right_faces) = map(_read_geometry, files)
        shapes[shape] = np.concatenate([left, right])
        if shape == "given":
            counts = VertexCounts(len(left), len(right))
            faces = np.concatenate([left_faces, right_faces + len(left)])
        elif (len(left), len(right)) != counts:
            raise InputError(f"{files[0]}: has other vertices than {Path(surface).name}")
    given = shapes["given"]
    has_ribbon = "white" in shapes and "pial" in shapes
    inner, outer = (shapes["white"], shapes["pial"]) if has_ribbon else (given, given)
    depth = sulcal_depth(given, faces).astype(np.float32)
    return Mesh(counts, inner, outer, shapes.get("inflated", given), faces, depth)
