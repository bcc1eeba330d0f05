"""What an engine must supply, and the default one."""

from collections.abc import Iterator
from importlib.util import find_spec
from typing import NamedTuple

from natflow.interfaces._node import DataSize
from natflow.workflows.flow._graph import Graph, Handle, Port
from natflow.workflows.preprocess import steps as nodes
from natflow.workflows.preprocess._bids_raw import Scan
from natflow.workflows.preprocess._settings import PreprocessSettings
from natflow.workflows.preprocess.steps._niimath_program import niimath_program


class Anatomy(NamedTuple):
    """A subject's bias-corrected head, its CSF, grey and white matter, and its normalization.

    ``brain`` is the image without its skull, for an engine that registers to that.
    """

    t1w: Port
    tissues: Port
    normalization: Port
    brain: Port | None = None


class Engine:
    """Adds the nodes that estimate transforms and correct slice timing; ``label`` ends their names.

    Transforms leave an engine in RAS millimetres, so one resampling serves all engines.
    """

    # Whether Nipype hands the work folder's path to a shell or to MATLAB without quoting it.
    needs_plain_path = True

    def __init__(self, graph: Graph, settings: PreprocessSettings, template: Handle) -> None:
        self.add, self.settings, self.template = graph.add, settings, template

    @staticmethod
    def problems(settings: PreprocessSettings) -> Iterator[str]:
        """Yield what keeps the engine from running here."""
        raise NotImplementedError

    def anatomy(self, label: str, t1w: Port) -> Anatomy:
        """Correct, segment and normalize a T1w image."""
        raise NotImplementedError

    def slice_timing(self, label: str, bold: Port, scan: Scan, size: DataSize) -> Port:
        """Return the run with each slice at the time of the earliest."""
        raise NotImplementedError

    def motion(self, label: str, bold: Port, size: DataSize) -> Port:
        """Return each volume's transform from the first."""
        raise NotImplementedError

    def coregistration(self, label: str, reference: Port, anatomy: Anatomy) -> Port:
        """Return the transform from the T1w image to a run's reference."""
        raise NotImplementedError


def niimath_problems() -> Iterator[str]:
    """Yield a problem if niimath, which prepares the images for every engine, is absent."""
    if niimath_program() is None:
        yield "preprocessing needs niimath; install it with `pip install niimath`"


class NiimathEngine(Engine):
    """niimath, with DIPY for non-linear registration."""

    needs_plain_path = False

    @staticmethod
    def problems(settings: PreprocessSettings) -> Iterator[str]:
        if settings.nonlinear and find_spec("dipy") is None:
            yield "non-linear registration needs DIPY; `pip install dipy`, or pass --no-nonlinear"

    def anatomy(self, label: str, t1w: Port) -> Anatomy:
        t1w = self.add(nodes.correct_bias(name=f"correct_bias_{label}"), t1w=t1w)["t1w"]
        pair = {"t1w": t1w, "template": self.template["brain"]}
        fit = self.add(nodes.register_to_template(name=f"register_to_template_{label}"), **pair)
        if self.settings.nonlinear:
            warp = nodes.warp_to_template(name=f"warp_to_template_{label}")
            fit = self.add(warp, normalization=fit["normalization"], **pair)
        segmented = self.add(
            nodes.segment_tissues(name=f"segment_tissues_{label}"),
            t1w=t1w,
            priors=self.template["priors"],
            normalization=fit["normalization"],
        )
        return Anatomy(t1w, segmented["tissues"], fit["normalization"])

    def slice_timing(self, label: str, bold: Port, scan: Scan, size: DataSize) -> Port:
        node = nodes.correct_slice_timing(
            name=f"slice_timing_{label}", size=size, slice_times=scan.slice_times
        )
        return self.add(node, bold=bold)["bold"]

    def motion(self, label: str, bold: Port, size: DataSize) -> Port:
        return self.add(nodes.estimate_motion(name=f"motion_{label}", size=size), bold=bold)[
            "motion"
        ]

    def coregistration(self, label: str, reference: Port, anatomy: Anatomy) -> Port:
        node = nodes.coregister(name=f"coregister_{label}", dof=self.settings.bold_dof)
        fit = self.add(node, reference=reference, t1w=anatomy.t1w, tissues=anatomy.tissues)
        return fit["coregistration"]
