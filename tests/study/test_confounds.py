from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from natflow._errors import InputError
from natflow.settings import AnalysisSettings
from natflow.study._confounds import MOTION, Confounds, confound_problems
from natflow.study._run import Run

NEW = ["white_matter", "csf", *MOTION]
OLD = ["WhiteMatter", "CSF", "X", "Y", "Z", "RotX", "RotY", "RotZ"]
VALUES = np.random.default_rng(0).normal(0, 0.001, (40, 8))


def write(folder, names=NEW, values=VALUES):
    path = folder / "confounds.tsv"
    pd.DataFrame(values, columns=names).to_csv(path, sep="\t", index=False, na_rep="n/a")
    return path


def problems(path, n_volumes=40, tr=2.0, **settings):
    info = SimpleNamespace(n_volumes=n_volumes)
    run = Run(
        subject="1",
        condition="film",
        path=path.with_name("a.npy"),
        tr=tr,
        info=info,
        confounds=path if path.exists() else None,
    )
    return " | ".join(confound_problems(run, AnalysisSettings(**settings)))


@pytest.mark.parametrize("names", [NEW, OLD])
def test_both_spellings_and_the_kept_rows(tmp_path, names):
    confounds = Confounds(write(tmp_path, names), 30, start=5, file_volumes=40)
    np.testing.assert_allclose(confounds.regressors(["wm_csf", "motion", "csf"]), VALUES[5:35])
    step = confounds.regressors(["trans_x_derivative1_power2"])[:, 0]
    np.testing.assert_allclose(step, np.diff(VALUES[4:35, 2]) ** 2)


def test_a_table_of_the_kept_volumes_alone(tmp_path):
    confounds = Confounds(write(tmp_path), 40, start=5, file_volumes=50)
    np.testing.assert_allclose(confounds.regressors(["csf"])[:, 0], VALUES[:, 1])


@pytest.mark.parametrize(
    "name", ["test-v21_desc-confounds_timeseries.tsv", "test_desc-confounds_regressors.tsv"]
)
def test_fmriprep_tables(shared_data, tmp_path, name):
    path = shared_data / "confounds" / name
    table, confounds = pd.read_csv(path, sep="\t"), Confounds(path, 30)
    assert confounds.regressors(["motion24", "wm_csf", "global", "acompcor"]).shape == (30, 32)
    spikes = table.filter(regex="outlier")
    np.testing.assert_array_equal(confounds.regressors(["outliers"]), spikes)
    np.testing.assert_allclose(confounds.displacement(), table.framewise_displacement.fillna(0))
    computed = Confounds(write(tmp_path, MOTION, table[list(MOTION)].to_numpy()), 30)
    # In the older table, rows 1 and 11 disagree with its own motion columns.
    rows = np.delete(np.arange(30), [1, 11]) if "regressors" in name else slice(None)
    np.testing.assert_allclose(
        computed.displacement()[rows], confounds.displacement()[rows], atol=1e-6
    )


def test_a_gap_is_named_by_its_line(tmp_path):
    values = VALUES.copy()
    values[7, 1] = np.nan
    with pytest.raises(InputError, match="line 9: csf has no value"):
        Confounds(write(tmp_path, values=values), 40).regressors(["csf"])


def test_problems_say_what_to_change(tmp_path):
    assert problems(tmp_path / "none", detrend=2) == ""
    assert "need a confound table" in problems(tmp_path / "none", scrub=0.5)
    path = write(tmp_path)
    assert problems(path, denoise=["motion"], scrub=0.5, high_pass=0.01) == ""
    assert "has 40 rows, but its run has 38" in problems(path, 38, denoise=["csf"])
    found = problems(path, tr=None, denoise=["motoin", "global"], scrub=1e-6, high_pass=0.01)
    for part in ("did you mean 'motion'", "'global_signal'", "leaves 1 of 40", "pass --tr"):
        assert part in found
    assert "it is in Hz" in problems(path, high_pass=128)
    assert "41 regressors to 40 volumes" in problems(path, denoise=["motion24"], high_pass=0.1)


MOVED = np.random.default_rng(1).normal(0, [0.2, 0.2, 0.2, 0.004, 0.004, 0.004], (40, 6))
X, Y, Z, PITCH, YAW, ROLL = (MOVED * [1, 1, 1, *[180 / np.pi] * 3]).T
AFNI = np.column_stack([ROLL, PITCH, YAW, Z, X, Y])
HCP = np.column_stack([X, Y, Z, PITCH, YAW, ROLL])
MOTION_FILES = {
    "rp_afunc.txt": MOVED,
    "prefiltered_func_data_mcf.par": MOVED[:, [3, 4, 5, 0, 1, 2]],
    "dfile.r01.1D": AFNI,
    "volreg.1D": np.column_stack([range(40), AFNI, X, X]),
    "Movement_Regressors.txt": np.hstack([HCP, np.diff(HCP, axis=0, prepend=HCP[:1])]),
}


@pytest.mark.parametrize("name", MOTION_FILES)
def test_motion_files_come_in_mm_and_radians(tmp_path, name):
    header = "made by 3dvolreg" * name.endswith("1D")
    np.savetxt(tmp_path / name, MOTION_FILES[name], "%16.8e", header=header)
    confounds = Confounds(tmp_path / name, 40, file_volumes=40)
    np.testing.assert_allclose(confounds.regressors(["motion"]), MOVED, rtol=1e-6)
    steps = abs(np.diff(MOVED, axis=0)) @ [1, 1, 1, 50, 50, 50]
    np.testing.assert_allclose(confounds.displacement()[1:], steps, rtol=1e-6)
    turned = confounds.regressors(["rot_x_derivative1"])[1:, 0]
    np.testing.assert_allclose(turned, np.diff(MOVED[:, 3]), atol=1e-9)


def test_motion_of_unknown_origin_is_regressed_out_but_not_measured(tmp_path):
    np.savetxt(path := tmp_path / "motion.txt", AFNI)
    np.testing.assert_allclose(Confounds(path, 40).regressors(["motion"]), AFNI)
    assert "order and units" in problems(path, scrub=0.5)
    assert "order and units" in problems(path, denoise=["rot_x"])
    np.savetxt(path, VALUES)
    assert "has no header" in problems(path, denoise=["motion"])
