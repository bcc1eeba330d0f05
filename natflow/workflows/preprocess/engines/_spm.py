"""Preprocessing by Nipype's SPM interfaces."""

import os
import shlex
import shutil
from collections.abc import Iterator

from nipype.interfaces import spm

from natflow.interfaces._node import DataSize, step_node
from natflow.workflows.flow._graph import Port
from natflow.workflows.preprocess._bids_raw import Scan
from natflow.workflows.preprocess._settings import PreprocessSettings
from natflow.workflows.preprocess.engines._niimath import Anatomy, Engine
from natflow.workflows.preprocess.steps import _conversions as convert

_MATLAB_GB = 2.0
# SPM's defaults for the bias field: its regularisation, and its FWHM in mm.
_BIAS = (0.001, 60)


def _matlab_program() -> str:
    """Return the program that Nipype will start, by the variables that it reads."""
    standalone = "FORCE_SPMMCR" in os.environ and os.environ.get("SPMMCRCMD")
    return shlex.split(standalone or os.environ.get("MATLABCMD", "").strip() or "matlab")[0]


class SpmEngine(Engine):
    """SPM12's Segment, Slice Timing, Realign and Coregister."""

    @staticmethod
    def problems(settings: PreprocessSettings) -> Iterator[str]:
        advice = (
            "put MATLAB on PATH and SPM12 on its path, or set SPMMCRCMD and FORCE_SPMMCR=1 for "
            "standalone SPM, or leave --engine out to use niimath"
        )
        if settings.bold_dof != 6:
            yield "--engine spm: SPM's Coregister is rigid; pass --bold-dof 6"
        if shutil.which(program := _matlab_program()) is None:
            yield f"--engine spm: {program} cannot be found; {advice}"
        elif (version := spm.SPMCommand().version) is None:
            yield f"--engine spm: {program} does not find SPM; {advice}"
        elif not version.startswith("12."):
            yield f"--engine spm: Nipype's segmentation needs SPM12, but SPM {version} was found"

    def anatomy(self, label: str, t1w: Port) -> Anatomy:
        segment = spm.NewSegment(
            channel_info=(*_BIAS, (False, True)), write_deformation_fields=[False, True]
        )
        segmented = self.add(
            step_node(segment, f"segment_{label}", mem_gb=_MATLAB_GB + 2, minutes=15),
            channel_files=t1w,
        )
        fit = self.add(
            convert.spm_anatomy(name=f"normalization_{label}", nonlinear=self.settings.nonlinear),
            template=self.template["brain"],
            deformation=segmented["forward_deformation_field"],
            classes=segmented["native_class_images"],
        )
        return Anatomy(segmented["bias_corrected_images"], fit["tissues"], fit["normalization"])

    def slice_timing(self, label: str, bold: Port, scan: Scan, size: DataSize) -> Port:
        # Given times instead of an order, SPM takes milliseconds and ignores TA.
        times = [1000 * time for time in scan.slice_times]
        timing = spm.SliceTiming(
            num_slices=len(times),
            time_repetition=scan.tr,
            time_acquisition=0.0,
            slice_order=times,
            ref_slice=min(times),
        )
        node = step_node(
            timing, f"slice_timing_{label}", mem_gb=_MATLAB_GB, minutes=2 + 5 * size.run_gb
        )
        return self.add(node, in_files=bold)["timecorrected_files"]

    def motion(self, label: str, bold: Port, size: DataSize) -> Port:
        realign = spm.Realign(jobtype="estimate", register_to_mean=False)
        node = step_node(
            realign, f"realign_{label}", mem_gb=_MATLAB_GB, minutes=2 + 10 * size.run_gb
        )
        rows = self.add(node, in_files=bold)["realignment_parameters"]
        return self.add(convert.spm_motion(name=f"motion_{label}"), parameters=rows)["motion"]

    def coregistration(self, label: str, reference: Port, anatomy: Anatomy) -> Port:
        estimate = spm.Coregister(jobtype="estimate", cost_function="nmi")
        node = step_node(estimate, f"spm_coregister_{label}", mem_gb=_MATLAB_GB, minutes=3)
        moved = self.add(node, source=reference, target=anatomy.t1w)["coregistered_source"]
        read = convert.spm_coregistration(name=f"coregister_{label}")
        return self.add(read, reference=reference, moved=moved)["coregistration"]
