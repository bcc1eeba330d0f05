from natflow.methods.decomposition._pls_analyses import behavioural_pls as behavioural_pls
from natflow.methods.decomposition._pls_analyses import inter_subject_pls as inter_subject_pls
from natflow.methods.decomposition._pls_conditions import condition_pls as condition_pls
from natflow.methods.decomposition._svd import svd as svd
