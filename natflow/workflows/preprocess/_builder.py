"""From raw BIDS data to BIDS derivatives in MNI space."""

import math
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype.pipeline.engine import Workflow

from natflow._errors import InputError
from natflow.interfaces._node import DataSize
from natflow.io._json import to_json
from natflow.io._outputs import check_output_folder, file_label
from natflow.nodes.series._cleaning import clean
from natflow.nodes.spaces._spatial import project_to_surface, smooth, surface_projection
from natflow.workflows.flow._delivery import Delivery
from natflow.workflows.flow._graph import Handle, Port
from natflow.workflows.preprocess import steps as nodes
from natflow.workflows.preprocess._bids_raw import RawStudy, Scan
from natflow.workflows.preprocess._checks import checked_raw_study, engine_class, high_pass_filter
from natflow.workflows.preprocess._names import (
    BEYOND_BIDS,
    WHOLE_HEAD,
    anatomy_names,
    run_names,
    sidecar,
    surface_names,
    whole_head_sidecars,
)
from natflow.workflows.preprocess._settings import PreprocessSettings
from natflow.workflows.preprocess.engines._niimath import Anatomy
from natflow.workflows.preprocess.steps._derivatives import write_text
from natflow.workflows.preprocess.steps._niimath import correct_reference_bias

_KEPT_MM3 = 2.5e6
_MESH_VERTICES = 20_484


def init_preprocess_wf(
    bids_dir: str | Path,
    output_dir: str | Path,
    settings: PreprocessSettings | None = None,
    *,
    name: str = "preprocess",
) -> Workflow:
    """Build the workflow that takes raw BOLD runs to MNI space, with confounds and a report.

    Parameters
    ----------
    bids_dir : path
        Raw BIDS data, with a T1w image for each subject.
    output_dir : path
        Receives BIDS derivatives, which every analysis takes as its study.
    settings : PreprocessSettings, optional
    name : str

    Returns
    -------
    Workflow
        Its ``outputnode`` has ``output_dir``.

    Raises
    ------
    InputError
        With every problem of the data, and if the engine's programs are absent.
    """
    settings = settings or PreprocessSettings()
    study = checked_raw_study(bids_dir, settings)
    flow = _Preprocessing(study, output_dir, settings, name)
    anatomies = {subject: flow.anatomy(subject) for subject in study.t1w}
    for scan in study.scans:
        flow.run(scan, anatomies[scan.subject])
    return flow.finish()


def describe_raw(folder: str | Path, settings: PreprocessSettings | None = None) -> list[str]:
    """Return lines on what a raw BIDS folder holds, or raise an InputError with every problem."""
    study = checked_raw_study(folder, settings or PreprocessSettings())
    lines = [
        f"{study.folder}: raw BIDS data for natflow preprocess"
        + " (simulated)" * study.simulated
        + f"; subjects: {len(study.t1w)}, runs: {len(study.scans)}"
    ]
    kinds = Counter((scan.task, _describe_scan(scan)) for scan in study.scans)
    lines += [f"  {task}: {n} x {about}" for (task, about), n in sorted(kinds.items())]
    return lines + [f"Note: {notice}" for notice in study.notices]


def _describe_scan(scan: Scan) -> str:
    parts = [
        f"{scan.n_volumes} volumes",
        f"TR {scan.tr:g} s" if scan.tr else "no TR",
        f"{len(scan.echoes)} echoes" * (len(scan.echoes) > 1),
        "slice timing" * bool(scan.slice_times),
        "events" * bool(scan.events),
        "ratings" * bool(scan.ratings),
    ]
    return ", ".join(filter(None, parts))


def _node_label(name: str) -> str:
    return "_".join(file_label(part.replace("-", "")) for part in name.split("_"))


class _Preprocessing(Delivery):
    def __init__(
        self, study: RawStudy, output_dir: str | Path, settings: PreprocessSettings, name: str
    ) -> None:
        super().__init__(
            "preprocess", study.folder, output_dir, settings, name=name, simulated=study.simulated
        )
        self.study, self.settings = study, settings
        self.template = self.add(nodes.load_template())
        self.engine = engine_class(settings.engine)(self, settings, self.template)
        self.space = self.add(
            nodes.template_space(voxel_size=settings.voxel_size), template=self.template["brain"]
        )["space"]
        if settings.surface != "none":
            self.mesh = self.add(surface_projection(surface=settings.surface), space=self.space)
        if study.participants:
            table = self.add(nodes.copy_table(name="participants", table=str(study.participants)))
            self.deliver("participants.tsv", table["table"])
        self._describe_files()
        self._tell()

    def anatomy(self, subject: str) -> Anatomy:
        """Add a subject's T1w image."""
        label, template = _node_label(subject), self.template
        conform = nodes.conform_t1w(
            name=f"conform_t1w_{label}",
            t1w=str(self.study.t1w[subject]),
            plain_path=self.engine.needs_plain_path,
        )
        anatomy = self.engine.anatomy(label, self.add(conform)["t1w"])
        ports = {field: getattr(anatomy, field) for field in ("t1w", "tissues", "normalization")}
        written = self.add(
            nodes.write_anatomy(name=f"write_anatomy_{label}"), template=template["brain"], **ports
        )
        figure = self.add(
            nodes.anatomy_figure(name=f"anatomy_figure_{label}"), priors=template["priors"], **ports
        )
        self._deliver_all(anatomy_names(subject, self.settings), anatomy=written, figure=figure)
        self.show(f"quality/{subject}", written["quality"])
        self.show(f"anatomy/{subject}", figure["figure"])
        return anatomy

    def run(self, scan: Scan, anatomy: Anatomy) -> None:
        """Add a BOLD run."""
        label = _node_label(scan.name)
        native = DataSize(1, scan.n_volumes, math.prod(scan.shape))
        size = DataSize(1, scan.n_volumes, int(_KEPT_MM3 / (self.settings.voxel_size or 2) ** 3))
        registered = self._register(scan, label, native, anatomy)
        confounds = self.add(
            nodes.compute_confounds(name=f"confounds_{label}", size=native, tr=scan.tr),
            tissues=anatomy.tissues,
            **registered,
        )
        resampled = self.add(
            nodes.resample_bold(name=f"resample_{label}", size=size),
            normalization=anatomy.normalization,
            space=self.space,
            **registered,
        )
        series = self._filter(scan, label, size, resampled["series"], confounds["confounds"])
        metadata = to_json(sidecar(scan, self.settings))
        written = self.add(
            nodes.write_bold(name=f"write_bold_{label}", size=size, metadata=metadata),
            series=series,
            space=self.space,
            coregistration=registered["coregistration"],
        )
        if self.settings.surface != "none":
            self._project(scan, label, size, series, metadata)
        self._deliver_all(
            run_names(scan),
            bold=written,
            resampled=resampled,
            confounds=confounds,
            **self._figures(scan, label, anatomy, registered, confounds),
        )
        self._tables(scan, label)

    def _register(
        self, scan: Scan, label: str, size: DataSize, anatomy: Anatomy
    ) -> dict[str, Port]:
        prepare = nodes.prepare_bold(
            name=f"prepare_bold_{label}",
            size=size,
            echoes=[str(path) for path in scan.echoes],
            echo_times=scan.echo_times,
            echo_volumes=self.settings.echo_volumes if scan.echo_times else None,
            start=scan.start,
            stop=scan.stop,
            slice_axis=scan.slice_axis,
            tr=scan.tr,
            plain_path=self.engine.needs_plain_path,
        )
        prepared = self.add(prepare)
        bold = prepared["bold"]
        # Shifting slices in time would spread a sudden movement over the volumes around it.
        motion = self.engine.motion(label, prepared["first_echo"], size)
        mean = self.add(nodes.bold_reference(name=f"reference_{label}"), bold=bold, motion=motion)
        even = correct_reference_bias(name=f"reference_bias_{label}")
        reference = self.add(even, reference=mean["reference"])["reference"]
        return {
            "bold": self.engine.slice_timing(label, bold, scan, size) if scan.slice_times else bold,
            "motion": motion,
            "reference": reference,
            "coregistration": self.engine.coregistration(label, reference, anatomy),
        }

    def _filter(
        self, scan: Scan, label: str, size: DataSize, series: Port, confounds: Port
    ) -> Port:
        settings, (high_pass, tr) = self.settings, high_pass_filter(scan, self.settings)
        steps = {
            "scrub": settings.scrub,
            "denoise": settings.denoise,
            "detrend": settings.detrend,
            "high_pass": high_pass,
        }
        if any(steps.values()):
            node = clean(name=f"clean_{label}", size=size, tr=tr, **steps)
            series = self.add(node, series=series, confounds=confounds)["series"]
        if settings.smooth:
            node = smooth(name=f"smooth_{label}", size=size, fwhm=settings.smooth)
            series = self.add(node, series=series, space=self.space)["series"]
        return series

    def _project(self, scan: Scan, label: str, size: DataSize, series: Port, metadata: str) -> None:
        projected = self.add(
            project_to_surface(name=f"project_{label}", size=size),
            series=series,
            projection=self.mesh["projection"],
        )
        node = nodes.write_surface_bold(
            name=f"write_surface_{label}",
            size=DataSize(1, scan.n_volumes, _MESH_VERTICES),
            metadata=metadata,
        )
        written = self.add(node, series=projected["series"], space=self.mesh["space"])
        self._deliver_all(surface_names(scan, self.settings), surface=written)

    def _figures(
        self,
        scan: Scan,
        label: str,
        anatomy: Anatomy,
        registered: dict[str, Port],
        confounds: Handle,
    ) -> dict[str, Handle]:
        figures = {
            "coregistration": self.add(
                nodes.coregistration_figure(name=f"coregistration_figure_{label}"),
                reference=registered["reference"],
                coregistration=registered["coregistration"],
                tissues=anatomy.tissues,
                normalization=anatomy.normalization,
            ),
            "motion": self.add(
                nodes.motion_figure(
                    name=f"motion_figure_{label}", limit=self.settings.scrub or None
                ),
                confounds=confounds["confounds"],
                carpet=confounds["carpet"],
            ),
        }
        for kind, figure in figures.items():
            self.show(f"{kind}/{scan.name}", figure["figure"])
        self.show(f"quality/{scan.name}", confounds["quality"])
        return figures

    def _tables(self, scan: Scan, label: str) -> None:
        for suffix, table in (("events", scan.events), ("ratings", scan.ratings)):
            if table is not None:
                node = nodes.copy_table(
                    name=f"{suffix}_{label}",
                    table=str(table),
                    start=scan.start,
                    stop=scan.stop,
                    tr=scan.tr,
                )
                self.deliver(f"{scan.stem}_{suffix}.tsv", self.add(node)["table"])

    def _describe_files(self) -> None:
        """Deliver what the BIDS validator asks for beyond the runs' sidecars."""
        whole_head = self.add(write_text(name="whole_head", text=to_json(WHOLE_HEAD)))["file"]
        for name in whole_head_sidecars(self.study):
            self.deliver(name, whole_head)
        with suppress(InputError):  # a list that the user has written stays
            check_output_folder(self.output_dir, [".bidsignore"])
            ignored = write_text(name="bidsignore", text="\n".join([*BEYOND_BIDS, ""]))
            self.deliver(".bidsignore", self.add(ignored)["file"])

    def _deliver_all(self, names: dict[str, str], **steps: Handle) -> None:
        for name, source in names.items():
            step, _, field = source.partition(".")
            self.deliver(name, steps[step][field])

    def _tell(self) -> None:
        """Give the report what is known beforehand, and warn of what the run will displace."""
        runs: dict[str, Any] = {
            scan.name: {
                "n_volumes": scan.n_volumes,
                "tr": scan.tr,
                "n_echoes": len(scan.echoes),
                "slice_timing": bool(scan.slice_times),
            }
            for scan in self.study.scans
        }
        self.fact("subjects", list(self.study.t1w))
        self.fact("runs", runs)
        for notice in self.study.notices:
            self.notice(notice)
        others = sorted(
            {path.name for path in self.output_dir.glob("sub-*/")} - self.study.t1w.keys()
        )
        if others:
            self.announce(
                f"The results of {', '.join(others[:5])}{', ...' * (len(others) > 5)} will move to "
                "previous/. To keep them, name them too: their steps are cached."
            )
