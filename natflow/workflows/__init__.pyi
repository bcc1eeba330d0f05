from ._affect import init_affect_wf
from ._align import init_align_wf
from ._decode import init_decode_wf
from ._isc import init_isc_wf
from ._pls import init_pls_wf
from ._preprocess import init_preprocess_wf
from ._states import init_states_wf

__all__ = [
    "init_affect_wf",
    "init_align_wf",
    "init_decode_wf",
    "init_isc_wf",
    "init_pls_wf",
    "init_preprocess_wf",
    "init_states_wf",
]
