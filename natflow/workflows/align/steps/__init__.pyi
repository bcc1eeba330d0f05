from natflow.workflows.align.steps._check import alignment_gain_figure as alignment_gain_figure
from natflow.workflows.align.steps._check import match_segments as match_segments
from natflow.workflows.align.steps._fit import align_to_model as align_to_model
from natflow.workflows.align.steps._fit import alignment_regions as alignment_regions
from natflow.workflows.align.steps._fit import hyperalign as hyperalign
from natflow.workflows.align.steps._fit import save_alignment as save_alignment
from natflow.workflows.align.steps._saving import write_aligned as write_aligned
