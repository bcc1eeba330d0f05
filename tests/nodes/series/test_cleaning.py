import numpy as np
import pandas as pd

from natflow.nodes.series._cleaning import clean, despike


def test_a_confound_and_a_jolt_are_taken_out(tmp_path):
    time = np.arange(100)
    signal, csf = np.sin(time / 5), np.random.default_rng(0).normal(size=100)
    jolt = np.where(time == 40, 2.0, 0.1)
    table = pd.DataFrame({"csf": csf, "framewise_displacement": jolt})
    table.to_csv(tmp_path / "confounds.tsv", sep="\t", index=False)
    np.save(tmp_path / "run.npy", (signal + 3 * csf + 20 * jolt)[10:, None].astype(np.float32))
    given = {"series": tmp_path / "run.npy"}
    steps = [
        clean(**given, confounds=tmp_path / "confounds.tsv", denoise=("csf",), scrub=0.5, start=10),
        despike(**given),
    ]
    for step in steps:
        step.base_dir = str(tmp_path)
    cleaned, despiked = (np.load(step.run().outputs.series)[:, 0] for step in steps)
    assert np.corrcoef(cleaned, signal[10:])[0, 1] > 0.98
    assert despiked[30] < np.load(tmp_path / "run.npy")[30, 0] - 20
