import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from natflow._errors import InputError
from natflow.settings._base import AnalysisSettings
from natflow.spaces._definition import find_space
from natflow.study._loading import load_study
from natflow.study._space_notices import space_notices
from tests import images
from tests.images import AFFINE, SHAPE, nifti, noise, study_table

BOLD = noise(*SHAPE, 12)
FAR = AFFINE + np.outer([0, 0, 900, 0], [0, 0, 0, 1])


def problems(folder, paths, **settings):
    with pytest.raises(InputError) as caught:
        load_study(study_table(folder, paths), AnalysisSettings(**settings))
    return caught.value.problems


def notices(folder, paths, **options):
    settings = AnalysisSettings(**options)
    runs = load_study(study_table(folder, paths), settings).runs
    return " ".join(space_notices(runs, find_space(paths, settings.mask), settings))


def arrays(folder, *values):
    for number, array in enumerate(values):
        np.save(folder / f"{number}.npy", array)
    return [folder / f"{number}.npy" for number in range(len(values))]


def test_the_odd_runs_are_named_together_with_a_bad_mask_and_atlas(tmp_path):
    paths = [nifti(tmp_path / "moved.nii", BOLD, FAR), images.gifti_pair(tmp_path, noise(12, 8))]
    paths += [nifti(tmp_path / f"{i}.nii", BOLD) for i in range(2)]
    mask = nifti(tmp_path / "mask.nii", np.ones(SHAPE, np.uint8), FAR)
    found = problems(tmp_path, paths, mask=mask, atlas=tmp_path / "absent.nii")
    causes = [
        "TR",
        "moved.nii: has 6 x 7 x 5 voxels",
        "4 left and 4 right",
        "covers none",
        "absent",
    ]
    assert all(cause in problem for cause, problem in zip(causes, found, strict=True))


def test_transposed_arrays(tmp_path):
    values = noise(30, 4)
    (found,) = problems(tmp_path, arrays(tmp_path, values, values.T, values))
    assert "1.npy: looks transposed" in found
    regions = np.zeros(SHAPE, np.uint8)
    regions[:4, 0, 0] = 1, 2, 3, 4
    image = nifti(tmp_path / "regions.nii", regions)
    for option in ("mask", "atlas"):
        (found,) = problems(tmp_path, arrays(tmp_path, values.T, values.T), **{option: image})
        assert "look transposed" in found


def test_arrays_that_are_all_transposed_get_a_notice(tmp_path):
    slow = gaussian_filter1d(noise(100, 60), 2, axis=0) + 100 * noise(60)
    assert "transposed" in notices(tmp_path, arrays(tmp_path, slow.T, slow.T))
    assert not notices(tmp_path, arrays(tmp_path, slow, slow + 1))
    assert "1.npy is a copy of" in notices(tmp_path, arrays(tmp_path, slow, slow))


def test_cifti_runs_of_one_size_but_other_places(tmp_path):
    axis = images.grayordinates()
    parts = axis[1:], axis[:-1], axis[1:]
    paths = [
        images.cifti(tmp_path / f"{i}.dtseries.nii", noise(5, len(part)), part)
        for i, part in enumerate(parts)
    ]
    (found,) = problems(tmp_path, paths)
    assert "1.dtseries.nii: has" in found


@pytest.mark.parametrize(
    ("kind", "settings", "cause"),
    [
        ("array", {"smooth": 4}, "parcels cannot be smoothed"),
        ("array", {"surface": "fsaverage5"}, "20,484 vertices, but the arrays have 8"),
        ("array", {"parcellate": True}, "give one with --atlas"),
        ("array", {"atlas_labels": "a.txt"}, "give the atlas"),
        ("surface", {"smooth": 4}, "needs the mesh"),
        ("surface", {"surface": "fsaverage4"}, "not resampled"),
        ("volume", {"surface": "fsaverage9"}, "neither a built-in mesh"),
        ("volume", {"surface": "fsaverage3"}, "cover none of it"),
    ],
)
def test_options_that_do_not_fit_the_runs(tmp_path, kind, settings, cause):
    path = {
        "array": arrays(tmp_path, noise(12, 8))[0],
        "surface": images.gifti_pair(tmp_path, noise(12, 8)),
        "volume": nifti(tmp_path / "a.nii", BOLD, FAR),
    }[kind]
    (found,) = problems(tmp_path, [path], **settings)
    assert cause in found


def test_assumptions_are_noticed(tmp_path):
    run = nifti(tmp_path / "a.nii", BOLD)
    mask = nifti(tmp_path / "mask.nii", np.ones((3, 3, 3), np.uint8))
    assert "resampled" in notices(tmp_path, [run], mask=mask)
    assert not notices(tmp_path, [run])
    assert "--surface fsaverage3" in notices(tmp_path, arrays(tmp_path, noise(5, 1284)))
    assert "mesh" in notices(tmp_path, [images.gifti_pair(tmp_path, noise(12, 8))])


def test_an_mni_atlas_on_native_runs_is_noticed(tmp_path, shared_data):
    run, atlas = shared_data / "haxby/bold.nii.gz", shared_data / "atlases/aal.nii.gz"
    assert "labels may be wrong" in notices(tmp_path, [run], atlas=atlas)
