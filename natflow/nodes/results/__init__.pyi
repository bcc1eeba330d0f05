from natflow.nodes.results._publish import publish as publish
from natflow.nodes.results._report import write_report as write_report
