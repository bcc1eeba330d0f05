from natflow.workflows.affect._builder import init_affect_wf as init_affect_wf
from natflow.workflows.align._builder import init_align_wf as init_align_wf
from natflow.workflows.decode._builder import init_decode_wf as init_decode_wf
from natflow.workflows.isc._builder import init_isc_wf as init_isc_wf
from natflow.workflows.pls._builder import init_pls_wf as init_pls_wf
from natflow.workflows.preprocess._builder import init_preprocess_wf as init_preprocess_wf
from natflow.workflows.states._builder import init_states_wf as init_states_wf
