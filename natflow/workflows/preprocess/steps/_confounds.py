"""A run's confound table, and the measures of its quality."""

from pathlib import Path
from typing import Any

import numpy as np

from natflow.interfaces._node import TYPICAL, DataSize, Needs
from natflow.interfaces._outputs import AsJson, AsNpz, Outputs
from natflow.interfaces._step import step
from natflow.methods.registration._echoes import temporal_snr
from natflow.methods.registration._nuisance_signals import OUTLIER_MM, REGIONS, confound_columns
from natflow.methods.registration._tissue_regions import tissue_regions
from natflow.methods.registration._transforms import grid_centre, motion_parameters
from natflow.workflows.preprocess._head_images import read_image
from natflow.workflows.preprocess.steps._bold import sampled_run
from natflow.workflows.preprocess.steps._kinds import Matrix, Motion

_CARPET_ROWS = {"grey_matter": 300, "white_matter": 100, "csf": 30}
_MOST_OUTSIDE_VOXELS = 20_000


def _thinned(rows: np.ndarray, most: int) -> np.ndarray:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


def _column_notes(columns: dict[str, np.ndarray]) -> dict[str, Any]:
    notes: dict[str, Any] = {"framewise_displacement": {"Units": "mm"}}
    for axis in "xyz":
        notes |= {f"trans_{axis}": {"Units": "mm"}, f"rot_{axis}": {"Units": "rad"}}
    component = {"Method": "aCompCor", "Mask": "combined", "Retained": True}
    return notes | {name: component for name in columns if name.startswith("a_comp_cor")}


def _needs(size: DataSize = TYPICAL) -> Needs:
    return Needs(0.3 + size.run_gb, 0.1 + size.run_gb)


@step(
    {
        "confounds": "A table with fMRIPrep's column names.",
        "sidecar": "The table's units and components.",
        "carpet": "The series of some voxels of each tissue.",
        "quality": "Motion, temporal SNR, and the share of the brain that has signal.",
    },
    needs=_needs,
    file_names={"sidecar": "confounds"},
)
def compute_confounds(
    bold: Path,
    motion: Motion,
    reference: Path,
    coregistration: Matrix,
    tissues: list[Path],
    tr: float | None = None,
    num_threads: int = 1,
) -> Outputs:
    """Tabulate motion, framewise displacement, DVARS, tissue means, aCompCor and cosines.

    Parameters
    ----------
    bold
        A run.
    motion, reference, coregistration
        From ``estimate_motion``, ``bold_reference`` and ``coregister``.
    tissues
        From ``segment_tissues``.
    tr
        Repetition time in seconds; without it there are no cosine columns.
    num_threads
        Volumes to resample at once.
    """
    import pandas as pd

    mean = read_image(reference)
    masks = tissue_regions(mean, [read_image(path) for path in tissues], coregistration)
    brain = masks["global_signal"]
    outside = _thinned(mean.points(masks["out_of_brain"]), _MOST_OUTSIDE_VOXELS)
    points = np.vstack([mean.points(brain), outside])
    values = np.fromiter(sampled_run(bold, motion, points, num_threads), (np.float32, len(points)))
    inside, beyond = np.split(values, [brain.sum()], axis=1)
    series = {"global_signal": inside, "out_of_brain": beyond}
    series |= {name: inside[:, masks[name][brain]] for name in _CARPET_ROWS}
    parameters = motion_parameters(motion, grid_centre(mean.data.shape, mean.affine))
    columns = confound_columns(series, parameters, tr)
    displacement = columns["framewise_displacement"][1:]
    quality = {
        "mean_fd": displacement.mean(),
        "max_fd": displacement.max(),
        "moved_share": np.sum(displacement > OUTLIER_MM) / len(motion),
        "tsnr": np.median(temporal_snr(row[None] for row in inside)),
        "signal_share": brain.sum() / masks["anatomical_brain"].sum(),
        "unsteady_volumes": sum(name.startswith("non_steady") for name in columns),
        "empty_regions": [name for name in REGIONS if name not in columns],
    }
    return {
        "confounds": pd.DataFrame(columns),
        "sidecar": AsJson(_column_notes(columns)),
        "carpet": AsNpz({name: _thinned(series[name].T, n) for name, n in _CARPET_ROWS.items()}),
        "quality": AsJson(quality),
    }
