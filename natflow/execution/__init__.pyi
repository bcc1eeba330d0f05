from natflow.execution._failure import RunError
from natflow.execution._run import RunResult, run

__all__ = ["RunError", "RunResult", "run"]
