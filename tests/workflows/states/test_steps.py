import numpy as np

from natflow import nodes
from natflow.io._tables import read_result_table


def test_identical_sequences_give_no_pls_mode_instead_of_an_error(tmp_path):
    np.savez(
        data := tmp_path / "data.npz",
        expression=np.tile(np.eye(3), (5, 1, 1)),
        scores=np.arange(5.0)[:, None],
        subjects=list("abcde"),
        columns=["mood"],
        times=np.arange(3.0),
    )
    pls, bootstrap = nodes.state_pls(data=data), nodes.state_pls_bootstrap(data=data)
    pls.base_dir = bootstrap.base_dir = str(tmp_path)
    assert read_result_table(pls.run().outputs.lvs).empty
    assert read_result_table(bootstrap.run().outputs.scores).empty
