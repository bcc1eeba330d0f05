from natflow.execution._failure import RunError as RunError
from natflow.execution._run import RunResult as RunResult
from natflow.execution._run import run as run
