from ._affect import simulate_affect_study
from ._align import simulate_align_study
from ._decode import simulate_decode_study
from ._isc import simulate_isc_study
from ._pls import simulate_pls_study
from ._preprocess import simulate_preprocess_study
from ._states import simulate_states_study

__all__ = [
    "simulate_affect_study",
    "simulate_align_study",
    "simulate_decode_study",
    "simulate_isc_study",
    "simulate_pls_study",
    "simulate_preprocess_study",
    "simulate_states_study",
]
