"""FSL and SPM are absent, so stand-ins write what their manuals say that they write."""

from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from nipype.interfaces import fsl, spm
from nipype.interfaces.base import CommandLine
from nipype.interfaces.utility import IdentityInterface
from nipype.pipeline.engine import Node

import natflow
from natflow._errors import InputError
from natflow.interfaces._node import TYPICAL
from natflow.methods.registration._transforms import apply
from natflow.settings import PreprocessSettings
from natflow.workflows import init_preprocess_wf
from natflow.workflows.flow._graph import Graph
from natflow.workflows.preprocess._bids_raw import read_raw_study
from natflow.workflows.preprocess._checks import engine_class
from natflow.workflows.preprocess._head_images import read_image, read_normalization
from tests.bids_folders import AFFINE, SHAPE, raw_study, series, write

TIMES = [0, 1, 0.25, 1.25, 0.5, 1.5, 0.75, 1.75]
POINT = np.array([[-20.0, 24, 15]])


def shift(*mm):
    return nib.affines.from_matvec(np.eye(3), mm)


@pytest.fixture
def raw(tmp_path):
    return raw_study(tmp_path / "raw", n_volumes=3, SliceTiming=TIMES)


@pytest.fixture
def installed(tmp_path, monkeypatch):
    for program in ("bet", "fast", "flirt", "fnirt", "mcflirt", "slicetimer", "matlab"):
        write(tmp_path, f"bin/{program}", "").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    monkeypatch.setenv("FSLDIR", str(tmp_path))
    monkeypatch.setenv("FSLOUTPUTTYPE", "NIFTI")
    monkeypatch.setattr(fsl.Info, "_version", "6.0.7")
    found = {"name": "SPM12", "path": "/spm12", "release": "7771"}
    monkeypatch.setattr(spm.Info, "getinfo", lambda *args, **kwargs: found)


def run_engine(raw, name, **settings):
    """Run an engine's nodes alone; return motion, coregistration, normalization and tissues."""
    settings = PreprocessSettings(engine=name, **settings)
    study = read_raw_study(raw, settings)
    (scan,), graph = study.scans, Graph("engine", str(raw.parent / "work"))
    files = {
        "t1w": study.t1w["sub-01"],
        "bold": scan.echoes[0],
        "reference": write(raw.parent, "reference.nii", series(1)[..., 0]),
        "brain": write(raw.parent, "template.nii", series(1)[..., 0]),
    }
    given = graph.add(
        Node(IdentityInterface([*files]), "given"), **{k: str(v) for k, v in files.items()}
    )
    engine = engine_class(name)(graph, settings, given)
    anatomy = engine.anatomy("s", given["t1w"])
    engine.slice_timing("r", given["bold"], scan, TYPICAL)
    ports = (
        engine.motion("r", given["bold"], TYPICAL),
        engine.coregistration("r", given["reference"], anatomy),
        anatomy.normalization,
        anatomy.tissues,
    )
    result = natflow.run(graph.workflow, "Linear", quiet=True)
    motion, coregistration, normalization, tissues = (
        result.outputs(node.name)[field] for node, field in ports
    )
    names = [Path(path).name for path in tissues]
    return np.load(motion), np.load(coregistration), read_normalization(normalization), names


def touch_outputs(value):
    """Write a small image, or an empty file, under each name that an interface expects."""
    if isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            touch_outputs(item)
    elif isinstance(value, str) and not Path(value).exists():
        write(Path.cwd(), value, series(1)[..., 0] if value.endswith(("nii", "nii.gz")) else "")


@pytest.mark.parametrize("engine", ["fsl", "spm"])
def test_an_absent_engine_is_refused_at_once(raw, tmp_path, engine, monkeypatch):
    monkeypatch.setenv("PATH", "")
    for variable in ("MATLABCMD", "FORCE_SPMMCR"):
        monkeypatch.delenv(variable, raising=False)
    with pytest.raises(InputError, match=f"--engine {engine}: .* cannot be found.*use niimath"):
        init_preprocess_wf(raw, tmp_path / "out", PreprocessSettings(engine=engine))


def test_spm_refuses_what_it_cannot_do(raw, tmp_path, installed, monkeypatch):
    monkeypatch.setattr(spm.Info, "getinfo", lambda *args, **kwargs: None)
    with pytest.raises(InputError, match=r"(?s)--bold-dof 6.*does not find SPM"):
        init_preprocess_wf(raw, tmp_path / "out", PreprocessSettings(engine="spm", preset="lin"))


def test_all_engines_deliver_the_same_files(raw, tmp_path, installed):
    delivered, programs = [], {}
    for engine in ("niimath", "fsl", "spm"):
        workflow = init_preprocess_wf(raw, tmp_path / "out", PreprocessSettings(engine=engine))
        delivered.append(workflow.get_node("publish").inputs.names)
        kinds = {type(workflow.get_node(name).interface) for name in workflow.list_node_names()}
        programs[engine] = {
            k.__name__ for k in kinds if issubclass(k, CommandLine | spm.SPMCommand)
        }
    assert delivered[0] == delivered[1] == delivered[2]
    assert programs == {
        "niimath": set(),
        "fsl": {"BET", "FAST", "FLIRT", "FNIRT", "MCFLIRT", "SliceTimer"},
        "spm": {"NewSegment", "SliceTiming", "Realign", "Coregister"},
    }


@pytest.mark.parametrize("nonlinear", [False, True])
def test_fsl_command_lines_and_conventions(raw, installed, monkeypatch, nonlinear):
    commands = {}

    def stand_in(self, runtime, **kwargs):
        commands[Path.cwd().name] = " ".join(self.cmdline.split())
        touch_outputs(outputs := self._list_outputs())
        # FSL's x runs to the left, and its matrices take the moving image to the reference.
        if isinstance(self, fsl.FLIRT):
            np.savetxt(outputs["out_matrix_file"], shift(3, 2, 0))
        elif isinstance(self, fsl.MCFLIRT):
            for volume, path in enumerate(outputs["mat_file"]):
                np.savetxt(path, shift(volume, 0, -volume))
        elif isinstance(self, fsl.FNIRT):
            field = np.zeros((*SHAPE, 3), "f4") + np.float32([-3, -2, 0])
            field[5, 6, 3, 2] = 1.5
            nib.Nifti1Image(field, AFFINE).to_filename(outputs["field_file"])
        runtime.stdout = runtime.stderr = ""
        return runtime

    monkeypatch.setattr(CommandLine, "_run_interface", stand_in)
    motion, coregistration, normalization, tissues = run_engine(raw, "fsl", nonlinear=nonlinear)
    assert np.allclose(motion[2], shift(2, 0, 2))
    assert np.allclose(coregistration, shift(3, -2, 0))
    moved = normalization.to_subject(POINT) - POINT
    assert np.allclose(moved, [3, -2, 1.5 * nonlinear], atol=1e-4)
    assert [name[-12:-7] for name in tissues] == ["pve_0", "pve_1", "pve_2"]
    expected = {
        "bet_s": ["bet ", " -R"],
        "fast_s": ["fast ", "-t 1", "-n 3", " -B"],
        "flirt_s": [
            "flirt -in ",
            "restore",
            "-ref ",
            "template.nii",
            "-omat ",
            "-dof 12",
            "-usesqform",
        ],
        "bet_r": ["reference.nii", "-f 0.30"],
        "flirt_r": ["reference_brain", "restore", "-dof 6", "-usesqform"],
        "mcflirt_r": ["mcflirt -in ", "-refvol 0", "-mats"],
        "slicetimer_r": ["slicetimer --in=", "--tcustom=", "--repeat=2.0"],
    } | ({"fnirt_s": ["fnirt ", "--aff=", "--fout=", "--ref="]} if nonlinear else {})
    assert commands.keys() == expected.keys()
    for node, parts in expected.items():
        assert [part for part in parts if part not in commands[node]] == []
    shifts = np.loadtxt(commands["slicetimer_r"].split("--tcustom=")[1].split()[0])
    assert np.allclose(shifts, -np.array(TIMES) / 2)


@pytest.mark.parametrize("nonlinear", [False, True])
def test_spm_batches_and_conventions(raw, installed, monkeypatch, nonlinear):
    scripts = []

    def stand_in(self, runtime):
        scripts.append(self._make_matlab_command(self._parse_inputs()))
        touch_outputs(outputs := self._list_outputs())
        if isinstance(self, spm.Realign):
            np.savetxt(outputs["realignment_parameters"][0], np.outer(range(3), [1, 0, 0, 0, 0, 0]))
        elif isinstance(self, spm.Coregister):
            moved = nib.Nifti1Image(series(1)[..., 0], shift(0, 5, 0) @ AFFINE)
            moved.to_filename(self.inputs.source[0])
        elif isinstance(self, spm.NewSegment):
            field = (read_image(self.inputs.channel_files[0]).points() * 0.9).reshape(*SHAPE, 1, 3)
            field[5, 6, 3, 0, 2] += 1.5
            nib.Nifti1Image(field, AFFINE).to_filename(outputs["forward_deformation_field"][0])
        return runtime

    monkeypatch.setattr(spm.SPMCommand, "_run_interface", stand_in)
    motion, coregistration, normalization, tissues = run_engine(raw, "spm", nonlinear=nonlinear)
    assert np.allclose(motion[2], shift(-2, 0, 0))
    assert np.allclose(apply(coregistration, POINT), POINT - [0, 5, 0])
    moved = normalization.to_subject(POINT) - 0.9 * POINT
    assert np.allclose(moved, [0, 0, 1.5 * nonlinear], atol=0.01)
    assert [name[:2] for name in tissues] == ["c3", "c1", "c2"]
    batch = "".join(scripts)
    lines = [
        "spm.spatial.preproc.channel(1).write(2) = 1;",
        "spm.spatial.preproc.warp.write(2) = 1;",
        "spm.temporal.st.nslices = 8;",
        "spm.temporal.st.tr = 2.0;",
        "spm.temporal.st.so(2) = 1000.0;",
        "spm.temporal.st.refslice = 0.0;",
        "spm.spatial.realign.estimate.eoptions.rtm = 0;",
        "spm.spatial.coreg.estimate.eoptions.cost_fun = 'nmi';",
    ]
    assert [line for line in lines if line not in batch] == []
    assert np.array_equal(read_image(raw.parent / "reference.nii").affine, AFFINE)
