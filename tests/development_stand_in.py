"""A small simulated data set in the shape that nilearn's fetch_development_fmri returns."""

from pathlib import Path
from unittest.mock import create_autospec

import numpy as np
import pandas as pd
from nilearn import datasets
from sklearn.utils import Bunch

from natflow.simulate._core import ar1_noise, brain_grid, smooth_noise

CONFOUNDS = [
    *(f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"),
    "framewise_displacement",
    *(f"a_comp_cor_0{number}" for number in range(6)),
    "csf",
    "white_matter",
]


def simulate(*arguments, **options):
    folder = Path("simulated").absolute()
    folder.mkdir()
    rng, grid, n_volumes = np.random.default_rng(0), brain_grid(12), 168
    film = np.outer(ar1_noise(rng, n_volumes), grid.sphere((0, -80, 0), 30))
    people = pd.DataFrame({"participant_id": [f"sub-pixar{n:03}" for n in range(1, 9)]})
    people["Child_Adult"] = ["adult"] * 4 + ["child"] * 4
    func, confounds = [], []
    for name in people.participant_id:
        series = 500 + film + smooth_noise(rng, grid, n_volumes)
        func.append(str(grid.save(folder / f"{name}_desc-preproc_bold.nii.gz", series, 1)))
        confounds.append(str(folder / f"{name}_desc-reducedConfounds_regressors.tsv"))
        values = rng.normal(size=(n_volumes, len(CONFOUNDS))) / 20
        np.savetxt(confounds[-1], values, header="\t".join(CONFOUNDS), delimiter="\t", comments="")
    return Bunch(func=func, confounds=confounds, phenotypic=people, t_r=2)


def install():
    fetch = create_autospec(datasets.fetch_development_fmri, side_effect=simulate)
    datasets.fetch_development_fmri = fetch
