from natflow._errors import InputError as InputError
from natflow._version import __version__ as __version__
from natflow.execution import RunError as RunError
from natflow.execution import run as run
from natflow.io import load_study as load_study
from natflow.results._results import Results as Results
from natflow.results._results import load_results as load_results
from natflow.workflows.flow._flow import Flow as Flow
from natflow.workflows.flow._per_run import PerRun as PerRun

from . import datasets as datasets
from . import io as io
from . import methods as methods
from . import nodes as nodes
from . import settings as settings
from . import simulate as simulate
from . import workflows as workflows
