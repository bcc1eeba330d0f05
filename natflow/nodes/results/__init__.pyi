from natflow.nodes.results._publish import publish as publish
