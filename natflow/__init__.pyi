from natflow._errors import InputError
from natflow._version import __version__
from natflow.execution import RunError, run
from natflow.io import load_study

from . import io, methods, nodes, settings, simulate, workflows

__all__ = [
    "InputError",
    "RunError",
    "__version__",
    "io",
    "load_study",
    "methods",
    "nodes",
    "run",
    "settings",
    "simulate",
    "workflows",
]
