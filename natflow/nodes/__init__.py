"""A factory per step: a ready Nipype node that states its memory, threads and time."""

from natflow._exports import lazy_exports

__getattr__, __dir__, __all__ = lazy_exports(__name__)
