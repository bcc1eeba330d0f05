from natflow.methods.decomposition._pls_conditions import condition_pls as condition_pls
from natflow.methods.decomposition._svd import svd as svd
