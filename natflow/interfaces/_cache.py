"""A node whose cache can be trusted after a crash, and that costs little to check or to run.

It keeps Nipype's layout (``result_NAME.pklz`` and ``_0xHASH.json``), so every plugin can run it.
"""

import json
import os
import socket
import time
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any

from nipype import config
from nipype.interfaces.base import Bunch, InterfaceResult, isdefined
from nipype.pipeline.engine import Node
from nipype.pipeline.engine.utils import evaluate_connect_function, load_resultfile
from nipype.utils.filemanip import emptydirs, indirectory, savepkl

from natflow.interfaces._hashing import code_version, digest_of, hash_inputs, program_of
from natflow.interfaces._interface import StepInputs, StepInterface

FORMAT_VERSION = 1


@lru_cache(maxsize=256)
def _load_outputs(path: str, *stamp: int) -> dict[str, Any]:
    outputs = load_resultfile(path).outputs
    return outputs.trait_get() if hasattr(outputs, "trait_get") else outputs.dictcopy()


def read_outputs(result_file: str) -> dict[str, Any]:
    """Return a node's outputs by name; a result that feeds many nodes is read once."""
    status = os.stat(result_file)
    return _load_outputs(result_file, status.st_mtime_ns, status.st_size, status.st_ino)


def named_paths(value: Any) -> Iterator[str]:
    """Yield the absolute paths in a value, however deeply it is nested."""
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from named_paths(item)
    elif isinstance(value, str | Path) and os.path.isabs(value):
        yield str(value)


def _sizes(folder: str, outputs: Any) -> dict[str, int]:
    """Return the size of each file that a node made or hands on."""
    # Names that start with _ are Nipype's notes.
    paths = {entry.path for entry in os.scandir(folder) if entry.name[0] != "_" and entry.is_file()}
    for path in named_paths(outputs):
        paths.add(path)
        if path.startswith(folder) and os.path.isdir(path):
            paths.update(str(inner) for inner in Path(path).rglob("[!_]*"))
    return {path: os.path.getsize(path) for path in sorted(paths) if os.path.isfile(path)}


def write_receipt(file: Path, outputs: Any, inputs: Any) -> None:
    """Note that the node whose folder holds ``file`` is complete."""
    folder = str(file.parent)
    values = outputs.trait_get() if hasattr(outputs, "trait_get") else outputs and vars(outputs)
    receipt = {"format_version": FORMAT_VERSION, "folder": folder, "inputs": inputs}
    # A receipt that is cut short does not parse, and so counts as none.
    file.write_text(json.dumps(receipt | {"sizes": _sizes(folder, values)}, default=str))


def receipt_holds(file: Path) -> bool:
    """Tell whether there is this receipt, and all that it lists."""
    try:
        receipt = json.loads(file.read_bytes())
        return (
            receipt["format_version"] == FORMAT_VERSION
            # A copied work folder still points at the files of the original.
            and receipt["folder"] == str(file.parent)
            and all(os.path.getsize(path) == size for path, size in receipt["sizes"].items())
        )
    except (OSError, ValueError, KeyError, TypeError):
        return False


class CachingNode(Node):
    """A node that is complete once its receipt is written, and while its files match that."""

    _got_inputs: bool
    _hashvalue: Any

    def __init__(self, interface: Any, *args: Any, **kwargs: Any) -> None:
        super().__init__(interface, *args, **kwargs)
        # Noted now, because the machine of a job may have other programs.
        self._program = digest_of(program_of(interface))

    def _result_file(self) -> str:
        return os.path.join(self.output_dir(), f"result_{self.name}.pklz")

    def _receipt_file(self) -> Path:
        return Path(self.output_dir(), f"_0x{self._get_hashval()[1]}.json")

    def _get_inputs(self) -> None:
        if self._got_inputs:
            return
        for field, (result_file, source) in self.input_source.items():
            name, *function = source if isinstance(source, tuple) else (source,)
            value = read_outputs(result_file)[name]
            if function and isdefined(value):
                value = evaluate_connect_function(*function, deepcopy(value))
            self.set_input(field, value)
        self._got_inputs = True

    def _get_hashval(self) -> tuple[Any, str]:
        # Nipype adds the outputs in use to the hash, so that a new consumer reruns the producer.
        self._get_inputs()
        if self._hashvalue is None:
            method = (self.config or {}).get("execution", {}).get("hash_method")
            self._hashed_inputs, self._hashvalue = self._hash_inputs(method)
        return self._hashed_inputs, self._hashvalue

    def _hash_inputs(self, method: str | None) -> tuple[Any, str]:
        if isinstance(self.inputs, StepInputs):
            return self.inputs.get_hashval(method)
        described, digest = hash_inputs(self.inputs, method)
        code = code_version(type(self.interface).__module__)
        return described, digest_of([digest, code, self._program])

    def is_cached(self, rm_outdated: bool = False) -> tuple[bool, bool]:
        """Return Nipype's pair (cached, up to date); an outdated result counts as none."""
        intact = receipt_holds(self._receipt_file())
        return intact, intact

    def run(self, updatehash: bool = False) -> InterfaceResult:
        """Run the interface unless its result is cached. An outdated result is never kept."""
        try:
            # Outside a workflow, inputs may have changed since the last call.
            self._hashvalue = None
            cached = self.is_cached()[0]
            forced = self.overwrite or (self.overwrite is None and self.interface.always_run)
            return self.result if cached and not forced else self.execute()
        except Exception:
            # Nipype's own MultiProc waits for ever on a failed node that left no result file.
            with suppress(OSError):
                os.makedirs(self.output_dir(), exist_ok=True)
                self._withdraw_receipts()
                savepkl(self._result_file(), InterfaceResult(type(self.interface), None))
            raise

    def execute(self) -> InterfaceResult:
        """Run the interface in an emptied folder, whatever is cached."""
        folder, receipt_file = self.output_dir(), self._receipt_file()
        os.makedirs(folder, exist_ok=True)
        self._withdraw_receipts()
        if os.listdir(folder):
            emptydirs(folder)
        result = self._run_in(folder)
        if failure := getattr(result.runtime, "traceback", None):  # a program's exit code
            raise RuntimeError(f"{failure}\n{getattr(result.runtime, 'stderr', '')}")
        result.runtime.environ = {}  # It may hold secrets.
        savepkl(self._result_file(), result)
        write_receipt(receipt_file, result.outputs, self._hashed_inputs)
        return result

    def _run_in(self, folder: str) -> InterfaceResult:
        interface = self.interface
        if not isinstance(interface, StepInterface) or config.resource_monitor:
            self._copyfiles_to_wd()
            return interface.run(cwd=folder, ignore_exception=False)
        # Nipype's own bookkeeping takes longer than a small step.
        interface._check_mandatory_inputs()
        started, inputs = time.monotonic(), interface.inputs.get_traitsfree()
        with indirectory(folder):
            runtime = interface._run_interface(Bunch(cwd=folder, hostname=socket.gethostname()))
        runtime.duration = time.monotonic() - started
        return InterfaceResult(
            type(interface), runtime, inputs, interface.aggregate_outputs(runtime)
        )

    def _withdraw_receipts(self) -> None:
        for name in os.listdir(self.output_dir()):
            if name.startswith("_0x"):
                os.unlink(os.path.join(self.output_dir(), name))
