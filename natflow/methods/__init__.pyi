from ._isc import isc

__all__ = ["isc"]
