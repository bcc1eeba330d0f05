import numpy as np
import pytest

from natflow import nodes
from natflow._errors import InputError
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


def outputs(node, folder):
    node.base_dir = str(folder)
    return node.run().outputs


def test_first_and_count_give_the_same_subsamples_as_chunks(tmp_path):
    np.save(
        gram := tmp_path / "gram.npy",
        np.corrcoef(np.random.default_rng(0).random((40, 9)), dtype="f4"),
    )
    parts = [{"first": 3, "count": 2}, {"first": 1, "count": 4, "chunk": 1, "n_chunks": 2}]
    one, other = (
        np.load(outputs(nodes.cluster_subsamples(patterns=gram, k=[3], **part), tmp_path).labels)
        for part in parts
    )
    assert one.shape == (2, 1, 40)
    np.testing.assert_array_equal(one, other)


def test_one_group_has_no_test_of_idiosyncrasy(tmp_path):
    states = np.random.default_rng(0).integers(4, size=(22, 6, 12), dtype=np.int16)
    np.save(labels := tmp_path / "labels.npy", states[0])
    np.save(null := tmp_path / "null.npy", states)
    node = nodes.state_metrics(
        labels=labels, null=[null], subjects=list("abcdef"), window=20, step=20
    )
    marked = nodes.significant_windows(windows=outputs(node, tmp_path).windows)
    table = read_result_table(outputs(marked, tmp_path).windows)
    assert (table.q.isna() == (table.metric == "idiosyncrasy")).all()


def test_a_figure_names_the_input_that_it_lacks():
    with pytest.raises(InputError, match="'timeline' needs the input 'sequences'"):
        nodes.states_figure.Interface.function("timeline")
