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

    def _convert(self, interface: Any, name: str, /, **inputs: Any) -> Handle:
        return self.add(step_node(interface, name, mem_gb=0.2, small=True), **inputs)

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
        flirt = self._fsl(
            fsl.FLIRT, f"flirt_{label}", 1, 3, in_file=brain, reference=template, dof=12
        )
        matrix, field = flirt["out_matrix_file"], None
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
        fit = self._convert(
            convert.FslNormalization(),
            f"normalization_{label}",
            t1w=brain,
            template=template,
            matrix=matrix,
            field=field,
        )
        return Anatomy(brain, segmented["partial_volume_files"], fit["normalization"])

    def slice_timing(self, label: str, bold: Port, scan: Scan, size: DataSize) -> Port:
        shifts = convert.FslSliceShifts(slice_times=scan.slice_times, tr=scan.tr)
        return self._fsl(
            fsl.SliceTimer,
            f"slicetimer_{label}",
            3 * size.run_gb,
            1 + 5 * size.run_gb,
            in_file=bold,
            time_repetition=scan.tr,
            custom_timings=self._convert(shifts, f"slice_shifts_{label}")["shifts"],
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
        return self._convert(
            convert.FslMotion(), f"motion_{label}", bold=bold, matrices=mcflirt["mat_file"]
        )["motion"]

    def coregistration(self, label: str, reference: Port, anatomy: Anatomy) -> Port:
        stripped = self._fsl(fsl.BET, f"bet_{label}", 0.3, 1, in_file=reference, frac=0.3)
        flirt = self._fsl(
            fsl.FLIRT,
            f"flirt_{label}",
            1,
            3,
            in_file=stripped["out_file"],
            reference=anatomy.t1w,
            dof=self.settings.bold_dof,
        )
        return self._convert(
            convert.FslCoregistration(),
            f"coregister_{label}",
            reference=reference,
            t1w=anatomy.t1w,
            matrix=flirt["out_matrix_file"],
        )["coregistration"]
