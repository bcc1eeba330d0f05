import numpy as np

from natflow import nodes
from natflow.methods import isfc


def test_isfc_nodes_need_only_series(tmp_path):
    series = np.random.default_rng(0).normal(size=(3, 30, 4)).astype(np.float32)
    paths = [str(tmp_path / f"{subject}.npy") for subject in range(3)]
    for path, run in zip(paths, series, strict=True):
        np.save(path, run)
    static, dynamic = nodes.static_isfc(series=paths), nodes.dynamic_isfc(series=paths, window=30)
    static.base_dir = dynamic.base_dir = str(tmp_path)
    np.testing.assert_array_equal(np.load(static.run().outputs.isfc), isfc(series))
    r = np.corrcoef(np.hstack(series).T)
    expected = (r[0, 5] + r[0, 9] + r[1, 4] + r[1, 8]) / 4
    np.testing.assert_allclose(np.load(dynamic.run().outputs.isfc)[0, 0, 0], expected, atol=1e-6)
