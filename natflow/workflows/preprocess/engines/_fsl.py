"""Preprocessing by Nipype's FSL interfaces."""

import os
import shutil
from collections.abc import Iterator
from typing import Any

from nipype.interfaces import fsl

from natflow.interfaces._node import DataSize, step_node
from natflow.workflows.flow._graph import Handle, Port
from natflow.workflows.preprocess._bids_raw import Scan
from natflow.workflows.preprocess._settings import PreprocessSettings
from natflow.workflows.preprocess.engines._niimath import Anatomy, Engine
from natflow.workflows.preprocess.steps import _conversions as convert

_PROGRAMS = ("bet", "fast", "flirt", "mcflirt", "slicetimer")


class FslEngine(Engine):
    """BET, FAST, FLIRT, FNIRT, slicetimer and MCFLIRT."""

    @staticmethod
    def problems(settings: PreprocessSettings) -> Iterator[str]:
        needed = (*_PROGRAMS, "fnirt") if settings.nonlinear else _PROGRAMS
        advice = "set up FSL in this shell, or leave --engine out to use niimath"
        if absent := [program for program in needed if shutil.which(program) is None]:
            yield f"--engine fsl: FSL's {', '.join(absent)} cannot be found on PATH; {advice}"
        elif not os.environ.get("FSLDIR"):
            yield f"--engine fsl: FSLDIR is not set; {advice}"

    def _fsl(self, kind: Any, name: str, gb: float, minutes: float, /, **inputs: Any) -> Handle:
        node = step_node(kind(output_type="NIFTI_GZ"), name, mem_gb=gb, minutes=minutes)
        return self.add(node, **inputs)

    def _flirt(self, label: str, moving: Port, fixed: Port | None, dof: int | None) -> Port:
        # Without the headers' orientations, FLIRT starts from the voxel order and can miss by 7 mm.
        inputs = {"in_file": moving, "reference": fixed, "dof": dof, "uses_qform": True}
        return self._fsl(fsl.FLIRT, f"flirt_{label}", 1, 3, **inputs)["out_matrix_file"]

    def anatomy(self, label: str, t1w: Port) -> Anatomy:
        template = self.template["brain"]
        stripped = self._fsl(fsl.BET, f"bet_{label}", 1, 2, in_file=t1w, robust=True)
        # FAST numbers the classes of a T1w image by brightness: CSF, grey matter, white matter.
        segmented = self._fsl(
            fsl.FAST,
            f"fast_{label}",
            2,
            10,
            in_files=stripped["out_file"],
            img_type=1,
            number_classes=3,
            output_biascorrected=True,
        )
        brain = segmented["restored_image"]
        matrix, field = self._flirt(label, brain, template, 12), None
        if self.settings.nonlinear:
            field = self._fsl(
                fsl.FNIRT,
                f"fnirt_{label}",
                3,
                30,
                in_file=brain,
                ref_file=template,
                affine_file=matrix,
                field_file=True,
            )["field_file"]
        fit = self.add(
            convert.fsl_normalization(name=f"normalization_{label}"),
            t1w=brain,
            template=template,
            matrix=matrix,
            field=field,
        )
        head = self.add(convert.fsl_whole_head(name=f"head_{label}"), t1w=t1w, restored=brain)
        return Anatomy(head["t1w"], segmented["partial_volume_files"], fit["normalization"], brain)

    def slice_timing(self, label: str, bold: Port, scan: Scan, size: DataSize) -> Port:
        shifts = convert.fsl_slice_shifts(
            name=f"slice_shifts_{label}", slice_times=scan.slice_times, tr=scan.tr
        )
        return self._fsl(
            fsl.SliceTimer,
            f"slicetimer_{label}",
            3 * size.run_gb,
            1 + 5 * size.run_gb,
            in_file=bold,
            time_repetition=scan.tr,
            custom_timings=self.add(shifts)["shifts"],
        )["slice_time_corrected_file"]

    def motion(self, label: str, bold: Port, size: DataSize) -> Port:
        mcflirt = self._fsl(
            fsl.MCFLIRT,
            f"mcflirt_{label}",
            3 * size.run_gb,
            1 + 10 * size.run_gb,
            in_file=bold,
            ref_vol=0,
            save_mats=True,
        )
        read = convert.fsl_motion(name=f"motion_{label}")
        return self.add(read, bold=bold, matrices=mcflirt["mat_file"])["motion"]

    def coregistration(self, label: str, reference: Port, anatomy: Anatomy) -> Port:
        stripped = self._fsl(fsl.BET, f"bet_{label}", 0.3, 1, in_file=reference, frac=0.3)
        matrix = self._flirt(label, stripped["out_file"], anatomy.brain, self.settings.bold_dof)
        read = convert.fsl_coregistration(name=f"coregister_{label}")
        return self.add(read, reference=reference, t1w=anatomy.t1w, matrix=matrix)["coregistration"]
