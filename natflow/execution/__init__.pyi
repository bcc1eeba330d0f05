from ._failure import RunError
from ._run import RunResult, run

__all__ = ["RunError", "RunResult", "run"]
