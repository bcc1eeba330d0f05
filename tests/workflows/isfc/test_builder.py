import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import natflow
from natflow import InputError, methods, nodes
from natflow.settings import IsfcSettings
from natflow.simulate import simulate_isfc_study
from natflow.simulate._core import Grid, write_study
from natflow.workflows import init_isfc_wf


def run(study, output, **settings):
    natflow.run(init_isfc_wf(study, output, IsfcSettings(**settings)), "Linear", quiet=True)
    return natflow.load_results(output)


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """The scrambled runs are listed backwards and lack a subject; the groups do not differ."""
    folder = tmp_path_factory.mktemp("isfc")
    study = simulate_isfc_study(folder, n_subjects=12, n_volumes=300, regions_per_network=2)
    runs = pd.read_csv(study.table, sep="\t").assign(group=["a", "b"] * 12)
    pd.concat([runs[:12], runs[:12:-1]]).to_csv(study.table, sep="\t", index=False)
    return study


def read(planted, condition):
    return np.array(
        [np.loadtxt(f, skiprows=1) for f in sorted(planted.table.parent.glob(f"*_{condition}.tsv"))]
    )


def test_planted_edges_and_their_contrast_are_found_and_no_group_difference(planted, tmp_path):
    results = run(
        planted.table, tmp_path, contrast=("story", "scrambled"), draws=199, permutations=499
    )
    for condition, edges in planted.edges.items():
        assert results.tables[f"condition-{condition}_edges"].significant.tolist() == edges.tolist()
        assert results.summary["conditions"][condition]["n_significant"] == edges.sum()
        assert results.summary["groups"][condition]["n_significant"] == 0
    table = results.tables["contrast-storyVsscrambled_edges"]
    assert table[table.significant][["from", "to"]].to_numpy().tolist() == [
        ["default 1", "default 2"]
    ]
    sides = (read(planted, condition)[1:] for condition in planted.edges)
    expected = methods.isfc_contrast(*sides, paired=True, draws=1).statistic
    assert table.statistic.to_numpy() == pytest.approx(expected, abs=1e-3)
    contrast = results.summary["contrast"]
    assert (contrast["n_higher_in_first"], contrast["n_also_over_stretches"]) == (1, 1)
    assert "these stimuli only" in results.headline
    assert any("sub-01" in notice for notice in results.summary["notices"])


def test_the_nodes_see_groups_and_seeds_in_a_flow(planted, tmp_path):
    flow = natflow.Flow(planted.table, tmp_path, conditions=["story"])
    seed = flow.add(nodes.region_mask(region="Default 1"))
    flow.add(nodes.isfc_test(draws=99), series=flow.runs, seed_mask=seed)
    flow.add(nodes.isfc_contrast(draws=99), first=flow.runs.of("a"), second=flow.runs.of("b"))
    results, story = flow.run("Linear", quiet=True), read(planted, "story")
    assert np.flatnonzero(results["isfc_test"].significant).tolist() == [2, 3]
    expected = methods.isfc_contrast(story[::2], story[1::2], paired=False, draws=99)
    assert results["isfc_contrast"].p == pytest.approx(expected.p)


def test_stretches_are_counted_by_the_shortest_of_unequal_trs(planted, tmp_path):
    runs = pd.read_csv(planted.table, sep="\t")
    runs["path"] = runs.path.map(planted.table.parent.joinpath)
    runs["tr"] = np.where(runs.condition == "story", 1.0, 1.0001)
    workflow = init_isfc_wf(runs, tmp_path, IsfcSettings(contrast=("story", "scrambled")))
    assert workflow.get_node("contrast_storyVsscrambled").inputs.tr == 1.0


@pytest.fixture(scope="module")
def voxels(tmp_path_factory):
    """Of 2,197 voxels, the film drives the first and the last 20; the first are the seed."""
    folder, rng = tmp_path_factory.mktemp("voxels"), np.random.default_rng(0)
    grid, place = Grid(np.ones((13, 13, 13), bool), np.diag([3.0, 3, 3, 1])), np.arange(2197)
    shared = 2 * rng.standard_normal((60, 1)) * ((place < 20) | (place >= 2177))
    paths = [
        grid.save(folder / f"{n}.nii", 100 + shared + rng.standard_normal(shared.shape), 2)
        for n in range(8)
    ]
    grid.save_mask(folder / "seed.nii.gz", place < 20)
    return write_study(folder, [{"subject": p.stem, "condition": "film", "path": p} for p in paths])


def test_voxels_get_seed_maps_and_too_many_edges_are_refused(voxels, tmp_path):
    with pytest.raises(InputError, match=r"2,412,306 edges.*--parcellate"):
        init_isfc_wf(voxels, tmp_path)
    results = run(voxels, tmp_path, atlas=voxels.parent / "seed.nii.gz", seeds=["1"], draws=99)
    (file,) = results.maps["condition-film_seed-1_desc-significant_stat-isfc"].files
    assert np.flatnonzero(nib.load(file).get_fdata()).tolist() == [*range(20), *range(2177, 2197)]
    assert results.summary["conditions"]["film"]["n_significant"] == 40


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"seeds": ["defualt 1"]}, "no region is called.*default 1"),
        ({"contrast": ("story", "rest")}, "no condition 'rest'"),
        ({"groups": ("a", "c")}, "no group 'c'; it has a, b"),
        ({"draws": 10}, "--draws 10"),
    ],
)
def test_unknown_names_are_refused_before_anything_runs(settings, message, planted, tmp_path):
    with pytest.raises(InputError, match=message):
        init_isfc_wf(planted.table, tmp_path, IsfcSettings(**settings))


def test_forrests_reference_value_comes_out_of_the_command(shared_data, tmp_path):
    results = run(shared_data / "forrest/runs.tsv", tmp_path, conditions=["part1"], draws=19)
    edges = results.tables["condition-part1_edges"]
    assert [int(edges[end][edges.isfc.idxmax()]) for end in ("from", "to")] == [12, 108]
    assert results.summary["conditions"]["part1"]["max_isfc"] == pytest.approx(0.542282, abs=1e-4)
