import json
import shutil
import zipfile
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose

import natflow
from natflow import InputError, nodes
from natflow.spaces._layouts import mesh_space
from natflow.spaces._maps import save_map
from tests.images import SHAPE, nifti, noise, study_table

VERSION_1 = Path(__file__).parents[1] / "data" / "version_1"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    runs = [nifti(folder / f"{i}.nii", noise(*SHAPE, 20, seed=i)) for i in range(3)]
    flow = natflow.Flow(study_table(folder, runs, condition=["<b>x</b>"] * 3), folder / "out")
    isc = flow.add(nodes.isc_test(), series=flow.runs)
    flow.add(nodes.brain_figure(title="first", vmax=0.5), values=isc["isc"])
    flow.run("Linear", quiet=True)
    shutil.rmtree(folder / "out" / "work")
    return natflow.load_results(shutil.move(folder / "out", folder / "moved"))


def test_maps_are_arrays_and_images_after_the_folder_has_moved(results):
    isc = results.maps["isc_test_isc"]
    assert isinstance(isc.image, nib.Nifti1Image)
    assert_allclose(np.asarray(isc).ravel(), results["isc_test"].isc, atol=1e-7)
    with pytest.raises(KeyError, match="isc_test_isc"):
        results.maps["isc"]
    with pytest.raises(AttributeError, match="there are: isc"):
        _ = results["isc_test"].pvalues
    assert "<b>x</b>" not in results._repr_html_() + results.report.read_text()


def test_figures_have_a_vector_copy_and_can_be_drawn_again(results):
    for figure in results.figures.values():
        assert figure.path.with_suffix(".svg").read_text().count("<text") > 3
        assert figure.draw().axes
    drawn = results.figures["brain_figure_figure"].draw(title="second", vmax=0.25)
    assert drawn.axes[0].texts[0].get_text() == "second"
    assert drawn.axes[1].get_ylim() == (-0.25, 0.25)
    with pytest.raises(InputError, match="has no option 'colour'"):
        results.figures["brain_figure_figure"].draw(colour=1)


@pytest.mark.parametrize(
    "change", [{"module": "os", "step": "system"}, {"step": "write_map"}, {"format_version": 9}]
)
def test_a_recipe_can_name_nothing_but_a_figure(results, tmp_path, change):
    copy = natflow.load_results(shutil.copytree(results.folder, tmp_path / "copy"))
    path = copy.folder / "figures" / "sources" / "brain_figure_figure.zip"
    recipe = json.loads(zipfile.Path(path, "recipe.json").read_text()) | change
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("recipe.json", json.dumps(recipe))
    with pytest.raises(InputError, match="cannot be drawn again"):
        copy.figures["brain_figure_figure"].draw()


def test_a_summary_of_format_1_opens_with_a_surface_map(tmp_path):
    shutil.copy(VERSION_1 / "summary.json", tmp_path)
    shutil.copy(VERSION_1 / "isc.toml", tmp_path / "settings.toml")
    (tmp_path / "maps").mkdir()
    values = np.arange((space := mesh_space("fsaverage3")).n_features)
    save_map(space, values, tmp_path / "maps" / "stat-isc_statmap")
    results = natflow.load_results(tmp_path)
    assert results.headline == json.loads((VERSION_1 / "summary.json").read_text())["headline"]
    assert results.settings["detrend"] == 0
    assert_allclose(results.maps["stat-isc"].values, values)
    assert_allclose(results.maps["stat-isc"].image.data.parts["right"], values[642:])
    with pytest.raises(InputError, match="no finished results"):
        natflow.load_results(tmp_path / "maps")
