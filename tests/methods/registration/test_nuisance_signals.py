import numpy as np
import pytest

from natflow.methods.registration._nuisance_signals import COLUMNS, REGIONS, confound_columns, dvars


def regions(rng, shared=0.0):
    return {name: rng.normal(1000, 10, (100, 200)) + shared for name in REGIONS}


def test_motion_columns_by_hand():
    motion = np.zeros((100, 6))
    motion[40:] = [0.3, 0, -0.1, 0, 0.004, 0]
    columns = confound_columns(regions(np.random.default_rng(0)), motion, tr=2.0)
    assert np.isnan(columns["framewise_displacement"][0])
    assert columns["framewise_displacement"][40] == pytest.approx(0.3 + 0.1 + 50 * 0.004)
    assert columns["trans_z_derivative1_power2"][39:42] == pytest.approx([0, 0.01, 0])
    assert np.flatnonzero(columns["motion_outlier00"]).tolist() == [40]
    assert columns.keys() - set(COLUMNS) == {"motion_outlier00", "cosine00", "cosine01", "cosine02"}
    assert columns.keys() >= set(COLUMNS)


def test_compcor_finds_what_the_tissues_share():
    rng = np.random.default_rng(1)
    pulse = np.sin(np.arange(100) * 1.3)[:, None]
    columns = confound_columns(
        regions(rng, 8 * pulse * rng.normal(size=200)), np.zeros((100, 6)), 2
    )
    assert abs(np.corrcoef(columns["a_comp_cor_00"], pulse[:, 0])[0, 1]) > 0.97


def test_dvars_of_white_noise():
    plain, standard = dvars(np.random.default_rng(2).normal(500, 5, (300, 400)))
    assert np.nanmean(plain) == pytest.approx(10 * 2**0.5, rel=0.02)
    assert np.nanmean(standard) == pytest.approx(1, rel=0.03)


def test_bright_first_volumes_are_marked():
    settling = 200 * np.exp(-1.5 * np.arange(100))[:, None]
    columns = confound_columns(
        regions(np.random.default_rng(3), settling), np.zeros((100, 6)), None
    )
    assert [name[-2:] for name in columns if name.startswith("non_steady")] == ["00", "01"]
