"""Running workflows locally or on SLURM, with progress and resuming."""

from natflow._exports import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(__name__)
