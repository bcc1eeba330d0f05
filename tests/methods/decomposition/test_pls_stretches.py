from itertools import product

import numpy as np
import pytest

from benchmarks.cases import _pls_real_studies as real
from benchmarks.cases.pls import outcomes
from natflow.methods.decomposition._pls_stretches import (
    stretch_count,
    stretch_gram,
    stretch_p_values,
)
from tests.plain_pls import plain_mean, uneven_conditions


@pytest.mark.parametrize("rated", [False, True])
def test_the_stretches_parts_add_up_to_the_conditions_mean(rated):
    for condition in uneven_conditions(rated):
        parts = condition.cut_up(slice(None), 6)[1]
        np.testing.assert_allclose(parts.sum(axis=0), plain_mean(condition), atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_p_equals_flipping_the_maps_with_an_svd_each_time(seed):
    rng = np.random.default_rng(seed)
    parts = rng.normal(size=(4, 7, 40)) + 0.6 * rng.normal(size=(4, 1, 40))
    contrasts = rng.normal(size=(4, 3))
    effects = np.einsum("ck,csf->skf", contrasts, parts)
    u, _, vt = np.linalg.svd(effects.sum(axis=0), full_matrices=False)
    plain = []
    for lv in range(3):
        left = effects - u[:, :lv] @ u[:, :lv].T @ effects
        left -= left @ vt[:lv].T @ vt[:lv]
        norms = [np.linalg.norm(np.tensordot(s, left, 1), 2) for s in product((1, -1), repeat=7)]
        plain.append(np.mean(np.array(norms) >= norms[0] - 1e-9))
    ours = stretch_p_values(stretch_gram(parts, np.ones(40, bool)), contrasts, 3)
    np.testing.assert_allclose(ours, np.maximum.accumulate(plain))


def test_short_series_are_not_cut():
    counts = [stretch_count(*each) for each in ((59, 2), (60, None), (150, 1), (3000, 1))]
    assert counts == [0, 6, 7, 12]
    assert np.isnan(stretch_p_values(np.zeros((0, 0)), np.eye(2), 2)).all()


def test_a_film_against_itself_differs_as_clips_but_not_over_stretches(shared_data):
    song = real.Song(shared_data)

    def hits(draw, n):
        found = [outcomes(draw(song.start(seed)), seed) for seed in range(n)]
        return [sum(f[name] for f in found) for name in ("a later LV", "a later LV over stretches")]

    as_clips, over_stretches = hits(real.Song.dealt_blocks, 12)
    assert as_clips >= 8 and over_stretches <= 2
    assert hits(real.Song.silenced, 3) == [3, 3]
