from natflow.workflows.preprocess.steps._factories import anatomy_figure as anatomy_figure
from natflow.workflows.preprocess.steps._factories import bold_reference as bold_reference
from natflow.workflows.preprocess.steps._factories import compute_confounds as compute_confounds
from natflow.workflows.preprocess.steps._factories import conform_t1w as conform_t1w
from natflow.workflows.preprocess.steps._factories import copy_table as copy_table
from natflow.workflows.preprocess.steps._factories import coregister as coregister
from natflow.workflows.preprocess.steps._factories import (
    coregistration_figure as coregistration_figure,
)
from natflow.workflows.preprocess.steps._factories import correct_bias as correct_bias
from natflow.workflows.preprocess.steps._factories import (
    correct_slice_timing as correct_slice_timing,
)
from natflow.workflows.preprocess.steps._factories import estimate_motion as estimate_motion
from natflow.workflows.preprocess.steps._factories import load_template as load_template
from natflow.workflows.preprocess.steps._factories import motion_figure as motion_figure
from natflow.workflows.preprocess.steps._factories import prepare_bold as prepare_bold
from natflow.workflows.preprocess.steps._factories import (
    register_to_template as register_to_template,
)
from natflow.workflows.preprocess.steps._factories import resample_bold as resample_bold
from natflow.workflows.preprocess.steps._factories import segment_tissues as segment_tissues
from natflow.workflows.preprocess.steps._factories import template_space as template_space
from natflow.workflows.preprocess.steps._factories import warp_to_template as warp_to_template
from natflow.workflows.preprocess.steps._factories import write_anatomy as write_anatomy
from natflow.workflows.preprocess.steps._factories import write_bold as write_bold
from natflow.workflows.preprocess.steps._factories import write_surface_bold as write_surface_bold
