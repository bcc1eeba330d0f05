from . import io, methods, nodes, settings, simulate, workflows
from ._errors import InputError
from ._version import __version__
from .execution import RunError, run
from .io import load_study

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
