from natflow.workflows.align.steps._factories import align_to_model as align_to_model
from natflow.workflows.align.steps._factories import alignment_gain_figure as alignment_gain_figure
from natflow.workflows.align.steps._factories import alignment_regions as alignment_regions
from natflow.workflows.align.steps._factories import apply_transform as apply_transform
from natflow.workflows.align.steps._factories import hyperalign as hyperalign
from natflow.workflows.align.steps._factories import match_segments as match_segments
from natflow.workflows.align.steps._factories import save_alignment as save_alignment
from natflow.workflows.align.steps._factories import write_aligned as write_aligned
