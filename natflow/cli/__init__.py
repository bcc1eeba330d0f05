"""The natflow command: arguments become settings, a workflow and a run."""

__all__: list[str] = []
