from ._run import RunResult, run

__all__ = ["RunResult", "run"]
