from natflow.nodes.decomposition._svd import svd as svd
