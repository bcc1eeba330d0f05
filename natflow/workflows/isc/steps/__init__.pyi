from natflow.workflows.isc.steps._summaries import overlap as overlap
from natflow.workflows.isc.steps._summaries import subject_figure as subject_figure
from natflow.workflows.isc.steps._summaries import subject_table as subject_table
