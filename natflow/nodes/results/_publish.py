"""Copying a workflow's results into the results folder."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import traits

from natflow.interfaces._base import Step, StepInputs, StepOutputs, input_files
from natflow.io._outputs import publish_results, results_are_current


class _PublishInputs(StepInputs):
    output_dir = traits.Str(mandatory=True, desc="the results folder")
    names = traits.List(traits.Str, desc="each file's name in the results folder")
    files = input_files("the files to copy", mandatory=False)
    maps = traits.List(traits.Any, desc="files, or lists of files, to copy into maps/")
    named_files = traits.List(traits.Dict, desc="further files, each set as {name: file}")


class _PublishOutputs(StepOutputs):
    output_dir = traits.Str(desc="the results folder")


class Publish(Step):
    input_spec = _PublishInputs
    output_spec = _PublishOutputs

    @property
    def always_run(self) -> bool:
        """A cached copy counts only while the folder still holds it."""
        return not results_are_current(Path(self.inputs.output_dir), self._fingerprint())

    def _fingerprint(self) -> str:
        return self.inputs.get_hashval()[1]

    def _compute(self) -> dict[str, Any]:
        files = dict(zip(self._optional("names") or (), self._optional("files") or (), strict=True))
        for written in self._optional("maps") or ():
            for path in [written] if isinstance(written, str) else written:
                files[f"maps/{Path(path).name}"] = path
        for named in self._optional("named_files") or ():
            files |= named
        sources = {name: Path(path) for name, path in files.items()}
        publish_results(Path(self.inputs.output_dir), sources, self._fingerprint())
        return {"output_dir": self.inputs.output_dir}
