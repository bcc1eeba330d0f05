"""The Nipype interface that runs a step's function."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import Any, ClassVar

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    File,
    SimpleInterface,
    TraitedSpec,
    isdefined,
    traits,
)

from natflow.interfaces._hashing import code_version, hash_inputs
from natflow.interfaces._inputs import Input, declared_inputs, read_arguments
from natflow.interfaces._outputs import Outputs, output_path, save_output
from natflow.interfaces._recipe import draws_only, write_recipe
from natflow.interfaces._threads import limit_threads


class StepInputs(BaseInterfaceInputSpec):
    num_threads = traits.Int(1, usedefault=True, nohash=True, desc="most threads to use")
    version = traits.Str(desc="version of the code, so that a change to it reruns the step")

    def get_hashval(self, hash_method: str | None = None) -> tuple[list[Any], str]:
        """Return the described inputs and their hash."""
        return hash_inputs(self, hash_method)


class StepInterface(SimpleInterface):
    """Reads the input files, calls ``function`` on limited threads, and saves what it returns."""

    function: ClassVar[Callable[..., Outputs]]
    declared: ClassVar[Mapping[str, Input]] = {}
    described: ClassVar[Mapping[str, str]]
    file_names: ClassVar[Mapping[str, str]] = {}
    redo: ClassVar[Callable[[Any], bool] | None] = None

    def __init__(self, **inputs: Any) -> None:
        super().__init__(version=code_version(type(self).__module__), **inputs)

    @property
    def always_run(self) -> bool:
        """Whether a cached result must be made again all the same."""
        redo = type(self).redo
        return redo is not None and redo(self.inputs)

    def values(self) -> dict[str, Any]:
        """Return the inputs that are set."""
        return {name: value for name, value in self.inputs.trait_get().items() if isdefined(value)}

    def _style(self) -> Any:
        if not any(name.endswith("figure") for name in self.described):
            return nullcontext()
        from natflow.report._style import house_style

        return house_style()

    def _call(self, step: str) -> Outputs:
        return type(self).function(**read_arguments(step, self.declared, self.values()))

    def _run_interface(self, runtime: Any) -> Any:
        # Nipype would store every variable, secrets included, with each result.
        runtime.environ = {}
        with limit_threads(self.inputs.num_threads), self._style():
            for name, value in self._call(Path(runtime.cwd).name).items():
                if name not in self.described:
                    raise KeyError(f"the step returns {name!r}, which it does not declare")
                if value is not None:
                    self._results[name] = save_output(self.file_names.get(name, name), value)
                    if draws_only(self.described):
                        write_recipe(output_path(f"{name}.zip"), type(self), self.values())
        return runtime


def interface_class(
    function: Callable[..., Outputs],
    outputs: Mapping[str, str],
    has_companions: bool,
    redo: Callable[[Any], bool] | None,
) -> type[StepInterface]:
    """Return a function's interface. Workers find it as the ``Interface`` of the step's factory."""

    def made(name: str, place: str, base: type, members: Mapping[str, Any]) -> Any:
        home = {"__module__": function.__module__, "__qualname__": f"{function.__name__}.{place}"}
        return type(base)(name, (base,), {**members, **home})

    declared = declared_inputs(function)
    inputs = {name: item.trait() for name, item in declared.items() if name != "num_threads"}
    if has_companions:
        inputs["companions"] = traits.List(
            File(exists=True, resolve=True), desc="Files that are read along with these."
        )
    results = {name: traits.Any(desc=str(text)) for name, text in outputs.items()}
    members = {
        "__doc__": function.__doc__,
        "input_spec": made("Inputs", "Interface.input_spec", StepInputs, inputs),
        "output_spec": made("Outputs", "Interface.output_spec", TraitedSpec, results),
        "function": function,
        "declared": declared,
        "described": outputs,
        "redo": redo,
    }
    return made(function.__name__.title().replace("_", ""), "Interface", StepInterface, members)
