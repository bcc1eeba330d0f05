"""Public data sets, downloaded when they are asked for."""

from natflow._exports import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(__name__)
