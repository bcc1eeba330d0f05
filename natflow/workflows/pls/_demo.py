"""Three films seen twice, on the cortical surface, with three planted networks."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

import nibabel as nib
import numpy as np
from scipy import sparse

from natflow.io._outputs import read_summary
from natflow.methods.spaces._meshes import mesh_edges
from natflow.simulate._core import Demo, Score, ar1_noise, write_study
from natflow.spaces._mesh import Mesh, fsaverage_mesh
from natflow.workflows.pls._settings import PlsSettings

_TR, _RATING_SECONDS, _RADIUS_MM = 2.0, 15.0, 17.0
_DESIGN = list(product(("film1", "film2", "film3"), ("first", "second")))
# How each effect's ISC changes over the conditions of the design.
_SCORES = {
    "common": np.ones(6),
    "film": np.array([1.0, 1, -1, -1, 0, 0]),
    "repeat": np.array([1.0, -1, 1, -1, 1, -1]),
}


class _Region(NamedTuple):
    """A patch in each hemisphere, whose ISC is ``base + change * score``."""

    name: str
    centre: tuple[int, int, int]
    effect: str
    base: float
    change: float


_REGIONS = (
    _Region("visual", (10, -88, 2), "common", 0, 0.5),
    _Region("auditory", (56, -16, 2), "common", 0, 0.5),
    _Region("amusement", (8, -56, 40), "common", 0, 0.5),
    _Region("more in film 1", (52, -52, 32), "film", 0.27, 0.25),
    _Region("more in film 2", (38, 42, 18), "film", 0.27, -0.25),
    _Region("more when new", (40, 4, 48), "repeat", 0.17, 0.15),
    _Region("more when repeated", (44, -70, -6), "repeat", 0.17, -0.15),
)


@dataclass(frozen=True)
class PlsStudy:
    """A simulated study and its truth.

    Attributes
    ----------
    table : Path
        Has the factors ``film`` and ``viewing``, and ratings of ``amusement`` every 15 s.
    atlas : Path
        Names the planted regions.
    scores : dict of (6,) arrays
        The planted design scores of the "common", "film" and "repeat" effects.
    networks : dict of (F,) arrays
        Each effect's sign at each vertex, left hemisphere first; 0 where it is absent.
    follows_rating : (F,) bool array
    """

    table: Path
    atlas: Path
    scores: dict[str, np.ndarray]
    networks: dict[str, np.ndarray]
    follows_rating: np.ndarray


def _region_labels(mesh: Mesh) -> np.ndarray:
    """Return each vertex's index into the regions, or -1."""
    mirrored = np.column_stack([np.abs(mesh.points[:, 0]), mesh.points[:, 1:]])
    distances = np.linalg.norm(mirrored[:, None] - [r.centre for r in _REGIONS], axis=2)
    return np.where(distances.min(axis=1) <= _RADIUS_MM, distances.argmin(axis=1), -1)


def _smoother(mesh: Mesh) -> sparse.csr_array:
    """Return the matrix that blurs white noise over two rings of neighbours, at unit variance."""
    edges, n = mesh_edges(mesh.faces), len(mesh.points)
    ring = sparse.coo_array((np.ones(len(edges)), edges.T), (n, n))
    ring = ((ring + ring.T) > 0) + sparse.eye_array(n)
    blur = ring @ ring
    return sparse.csr_array(blur * (blur**2).sum(axis=1)[:, None] ** -0.5, dtype=np.float32)


def _standard(courses: np.ndarray) -> np.ndarray:
    return (courses - courses.mean(axis=0)) / courses.std(axis=0)


def _amusement(rng: np.random.Generator, n_volumes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a course slow enough to be rated, at the volumes and at the times of rating."""
    hertz, phases = rng.uniform(0.004, 0.4 / _RATING_SECONDS, 12), rng.uniform(0, 2 * np.pi, 12)
    volumes, rated = (
        np.cos(2 * np.pi * np.arange(0, n_volumes * _TR, step)[:, None] * hertz + phases).sum(1)
        for step in (_TR, _RATING_SECONDS)
    )
    return _standard(volumes), _standard(rated)


def _write_ratings(path: Path, rng: np.random.Generator, felt: np.ndarray) -> None:
    likert = np.clip(np.rint(5.5 + 2 * felt + 0.7 * rng.standard_normal(len(felt))), 1, 10)
    rows = [f"{i * _RATING_SECONDS:g}\t{value:g}\n" for i, value in enumerate(likert)]
    path.write_text("onset\tamusement\n" + "".join(rows), encoding="utf-8")


def _write_run(folder: Path, stem: str, series: np.ndarray) -> Path:
    """Write (F, T) series as FreeSurfer overlays of integers; return the left one."""
    for side, half in zip(("lh", "rh"), np.split(1000 + 100 * series, 2), strict=True):
        overlay = np.rint(half).astype(np.int16)[:, None, None]
        nib.MGHImage(overlay, np.eye(4)).to_filename(folder / f"{side}.{stem}.mgh")
    return folder / f"lh.{stem}.mgh"


def _write_atlas(folder: Path, labels: np.ndarray) -> Path:
    names = ["unknown", *(f"simulated {region.name}" for region in _REGIONS)]
    colours = np.outer(np.arange(1, len(names) + 1), [31, 17, 7, 0])
    for side, half in zip(("lh", "rh"), np.split(labels + 1, 2), strict=True):
        nib.freesurfer.write_annot(folder / f"{side}.planted.annot", half, colours, names)
    return folder / "lh.planted.annot"


def simulate_pls_study(
    folder: str | Path,
    *,
    n_subjects: int = 10,
    n_volumes: int = 60,
    mesh: str = "fsaverage5",
    strength: float = 1.0,
    seed: int = 0,
) -> PlsStudy:
    """Write a simulated study in which everyone sees three films twice and rates them.

    One network is in synchrony throughout, one differs between the films and one between the
    viewings. One region of the first follows the ratings. The noise is smooth and autocorrelated.

    Parameters
    ----------
    folder : path
    n_subjects, n_volumes : int
        Volumes are 2 s apart.
    mesh : {"fsaverage3", "fsaverage4", "fsaverage5"}
    strength : float
        Scales every planted ISC, up to 1.9; 0 gives noise alone.
    seed : int
    """
    if not 0 <= strength <= 1.9:
        raise ValueError(f"strength must be from 0 to 1.9, not {strength}")
    folder = Path(folder).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    rng, surface = np.random.default_rng(seed), fsaverage_mesh(mesh)
    labels, smoother = _region_labels(surface), _smoother(surface)
    planted, names = labels >= 0, [region.name for region in _REGIONS]
    subjects = [f"sub-{number:02}" for number in range(1, n_subjects + 1)]
    rows = []
    for index, (film, viewing) in enumerate(_DESIGN):
        if viewing == "first":
            responses = _standard(ar1_noise(rng, (n_volumes, len(_REGIONS)), 0.6))
            responses[:, names.index("amusement")], felt = _amusement(rng, n_volumes)
            for subject in subjects:
                _write_ratings(folder / f"{subject}_{film}_ratings.tsv", rng, felt)
        by_region = [r.base + r.change * _SCORES[r.effect][index] for r in _REGIONS]
        isc = strength * np.array(by_region)[labels[planted], None]
        signal = np.sqrt(isc) * responses.T[labels[planted]]
        for subject in subjects:
            series = smoother @ ar1_noise(rng, (n_volumes, len(labels))).T
            series[planted] = signal + np.sqrt(1 - isc) * series[planted]
            rows.append(
                {
                    "subject": subject,
                    "condition": f"{film}_{viewing}",
                    "film": film,
                    "viewing": viewing,
                    "path": _write_run(folder, f"{subject}_{film}_{viewing}", series),
                    "tr": _TR,
                    "ratings": folder / f"{subject}_{film}_ratings.tsv",
                }
            )
    networks = {
        effect: np.array([np.sign(r.change) * (r.effect == effect) for r in _REGIONS] + [0])[labels]
        for effect in _SCORES
    }
    return PlsStudy(
        table=write_study(folder, rows),
        atlas=_write_atlas(folder, labels),
        scores={effect: scores.copy() for effect, scores in _SCORES.items()},
        networks=networks,
        follows_rating=labels == names.index("amusement"),
    )


def read_surface_map(output: Path, stem: str) -> np.ndarray:
    """Return both hemispheres of a map that an analysis of such a study wrote."""
    files = [output / "maps" / f"{stem}_hemi-{side}_statmap.mgz" for side in "LR"]
    return np.concatenate([nib.load(file).get_fdata().ravel() for file in files])


def score_pls_study(study: PlsStudy, output: Path) -> list[Score]:
    """Compare the first three LVs with the common, film and repeat effects."""
    summary = read_summary(output)
    found = np.array([each["design_scores"] for each in summary["conditions"].values()]).T
    anywhere = np.any(list(study.networks.values()), axis=0)
    scores = []
    for lv, (effect, planted) in enumerate(study.scores.items()):
        what, p = f"LV {lv + 1}, the {effect} effect", summary["p_values"][lv]
        cosine = found[lv] @ planted / np.linalg.norm(found[lv]) / np.linalg.norm(planted)
        signs = np.sign(
            cosine * read_surface_map(output, f"lv-{lv + 1}_desc-significant_stat-pseudoz")
        )
        network = study.networks[effect]
        # Every planted region is in synchrony on average, so all belong to the first LV.
        allowed, marked = anywhere if effect == "common" else network != 0, np.abs(signs) > 0
        recovered = np.mean(signs[network != 0] == network[network != 0])
        stray = np.sum(marked & ~allowed) / max(marked.sum(), 1)
        scores += [
            Score(f"{what}: above chance", f"p = {p:.2g}", p <= 0.05),
            Score(f"{what}: design scores", f"cosine {abs(cosine):.3f}", abs(cosine) > 0.95),
            Score(
                f"{what}: map",
                f"{recovered:.0%} of the network found, {stray:.1%} of the map outside it",
                recovered > 0.8 and stray < 0.1,
            ),
        ]
    return scores


def pls_demo(folder: Path, seed: int) -> Demo:
    """Return the demo: the paper's design, with fewer subjects, volumes and draws."""
    study = simulate_pls_study(folder, seed=seed)
    settings = PlsSettings(
        factors=("film", "viewing"), atlas=study.atlas, draws=2000, bootstraps=2000, seed=seed
    )
    return Demo(study.table, settings, lambda output: score_pls_study(study, output))
