import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage, spatial

from natflow import nodes
from natflow._errors import InputError
from natflow.methods.registration._transforms import apply, grid_centre, motion_matrices
from natflow.methods.registration._warping import Image
from natflow.spaces._space import read_space
from natflow.study._events import read_events
from natflow.workflows.preprocess._head_images import read_image, write_frames, write_image
from natflow.workflows.preprocess._template_tissues import template_at_2mm
from natflow.workflows.preprocess.steps._conversions import fsl_whole_head
from tests.bids_folders import SHAPE, series, write


def run(node, folder):
    (folder := folder / node.name).mkdir()
    return node.interface.run(cwd=str(folder)).outputs


def data(path):
    return nib.load(path).get_fdata()


def test_echoes_are_weighted_by_the_first_volumes_even_if_those_are_dropped(tmp_path):
    times, echoes = [0.01, 0.03], [series(seed=1), series(seed=2) / 2 - 100]
    files = [str(write(tmp_path, f"{i}.nii.gz", echo)) for i, echo in enumerate(echoes)]
    step = nodes.prepare_bold(echoes=files, echo_times=times, echo_volumes=8, start=8, stop=18)
    outputs = run(step, tmp_path)
    first = np.array(echoes)[..., :8]
    weights = first.mean(-1) / first.std(-1) * np.reshape(times, (2, 1, 1, 1))
    expected = (np.array(echoes) * (weights / weights.sum(0))[..., None]).sum(0)
    assert np.allclose(data(outputs.bold), expected[..., 8:18], rtol=1e-4)
    assert np.array_equal(data(outputs.first_echo), echoes[0][..., 8:18])


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_a_planted_slice_delay_is_removed_without_niimath_on_the_path(tmp_path, axis, monkeypatch):
    monkeypatch.setenv("PATH", "")
    delays = np.random.default_rng(0).permutation(SHAPE[axis]) * 2 / SHAPE[axis]
    times = 2 * np.arange(80) + delays[np.indices(SHAPE)[axis]][..., None]
    raw = write(tmp_path, "raw.nii", (100 + np.sin(0.5 * times)).astype("f4"))
    bold = run(nodes.prepare_bold(echoes=[str(raw)], slice_axis=axis, tr=2.0), tmp_path).bold
    corrected = run(
        nodes.correct_slice_timing(bold=bold, slice_times=delays.tolist()), tmp_path
    ).bold
    truth = 100 + np.sin(np.arange(80))
    assert np.abs(data(raw) - truth).max() > 0.8
    assert np.abs(data(corrected) - truth)[..., 8:-8].max() < 0.05
    assert np.array_equal(nib.as_closest_canonical(nib.load(bold)).get_fdata(), data(raw)[::-1])


@pytest.mark.parametrize(
    "axes",
    [np.eye(3), np.diag([-1, 1, 1]), [[0, 0, 1], [0.8, -0.6, 0], [0.6, 0.8, 0]]],
    ids=["RAS", "LAS", "oblique-sagittal"],
)
def test_large_planted_motion_is_recovered(tmp_path, axes):
    head, shape = template_at_2mm().brain.smoothed(7), (48, 48, 48)
    affine = nib.affines.from_matvec(np.array(axes) * [4.5, 4.5, 5.0])
    affine[:3, 3] = [5, -15, 15] - grid_centre(shape, affine)
    parameters = np.array([np.zeros(6), [3, -2, 1.5, 0.06, -0.05, 0.07]])
    planted = motion_matrices(parameters, np.zeros(3))
    frames = [head.on_grid(shape, np.linalg.inv(matrix) @ affine).data for matrix in planted]
    bold = write_frames(tmp_path / "bold.nii", frames, (*shape, 2), affine)
    found = np.load(run(nodes.estimate_motion(bold=bold), tmp_path).motion)
    brain = head.points(head.data > 100)
    assert np.linalg.norm(apply(found[1] - planted[1], brain), axis=1).max() < 0.1


def test_conforming_crops_the_neck_and_moves_nothing(tmp_path):
    affine = np.array([[0, 0, -0.7, 30], [3, 0, 0, -40], [0, -3, 0, 150], [0, 0, 0, 1]])
    head = Image(np.zeros((30, 110, 80), "f4"), affine)
    head.data[3:-3, 12:, 8:-8] = 100
    head.data[10:14, 30:34, 20:36] = 1000
    t1w = read_image(
        run(nodes.conform_t1w(t1w=write_image(tmp_path / "t1w.nii", head)), tmp_path).t1w
    )
    before, after = (
        apply(image.affine, np.array(ndimage.center_of_mass(np.maximum(image.data - 100, 0))))
        for image in (head, t1w)
    )
    assert np.allclose(after, before, atol=0.1)
    assert np.allclose(t1w.affine[:3, :3], np.diag([1, 3, 3]))
    assert t1w.data.shape[2] < 75 and not t1w.data[:, :, -1].any()


def test_a_path_that_a_shell_would_misread_is_refused(tmp_path):
    step = nodes.prepare_bold(echoes=[str(write(tmp_path, "raw.nii", series()))], plain_path=True)
    (folder := tmp_path / "my $(results)").mkdir()
    with pytest.raises(InputError, match="--work-dir"):
        run(step, folder)


def test_events_move_with_dropped_volumes(tmp_path):
    table = write(tmp_path, "events.tsv", "Onset;duration;trial_type\n1,5;2,5;007\n10;1;n/a\n")
    events = read_events(
        run(nodes.copy_table(table=str(table), start=2, stop=9, tr=1.5), tmp_path).table
    )
    assert (events.onsets.tolist(), events.durations.tolist()) == ([-1.5, 7], [2.5, 1])
    assert events.labels() == ["007", None]


def test_ratings_by_volume_lose_the_dropped_rows(tmp_path):
    table = write(tmp_path, "ratings.tsv", "fun\n" + "".join(f"{row}\n" for row in range(10)))
    copy = run(nodes.copy_table(table=str(table), start=2, stop=7), tmp_path).table
    assert np.loadtxt(copy, skiprows=1).tolist() == [2, 3, 4, 5, 6]


def test_ratings_with_an_empty_line_are_not_cut(tmp_path):
    table = write(tmp_path, "ratings.tsv", "fun\n1\n2\n\n4\n5\n6\n")
    with pytest.raises(InputError, match="n/a in place of empty lines"):
        run(nodes.copy_table(table=str(table), start=1, stop=4), tmp_path)


def test_the_space_keeps_six_millimetres_around_the_templates_brain(tmp_path):
    brain = template_at_2mm().brain
    template = write_image(tmp_path / "template.nii", brain)
    kept = read_space(run(nodes.template_space(template=template), tmp_path).space).mask
    some = np.zeros(kept.shape, bool)
    some[::5, ::5, ::5] = True
    distance = spatial.KDTree(brain.points(brain.data > 0)).query(brain.points(some))[0]
    assert np.array_equal(kept[some], distance <= 6.001)


def test_fsls_bias_correction_is_carried_over_to_the_skull(tmp_path):
    radius = np.linalg.norm(np.indices((40, 40, 40)) - 19.5, axis=0)
    true = np.select([radius < 14, (radius > 15) & (radius < 17)], [500, 800]).astype("f4")
    bias = np.linspace(0.7, 1.3, 40, dtype="f4")
    files = {
        name: write_image(tmp_path / f"{name}.nii", Image(values, np.diag([4, 4, 4, 1])))
        for name, values in {"t1w": true * bias, "restored": true * (radius < 14)}.items()
    }
    assert np.allclose(data(run(fsl_whole_head(**files), tmp_path).t1w), true, rtol=0.08)
