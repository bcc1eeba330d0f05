from ._isc import simulate_isc_study
from ._pls import simulate_pls_study

__all__ = ["simulate_isc_study", "simulate_pls_study"]
