from natflow.workflows.preprocess.steps._anatomy import load_template as load_template
from natflow.workflows.preprocess.steps._anatomy import segment_tissues as segment_tissues
from natflow.workflows.preprocess.steps._anatomy import template_space as template_space
from natflow.workflows.preprocess.steps._anatomy import warp_to_template as warp_to_template
from natflow.workflows.preprocess.steps._bold import bold_reference as bold_reference
from natflow.workflows.preprocess.steps._bold import prepare_bold as prepare_bold
from natflow.workflows.preprocess.steps._bold import resample_bold as resample_bold
from natflow.workflows.preprocess.steps._confounds import compute_confounds as compute_confounds
from natflow.workflows.preprocess.steps._derivatives import copy_table as copy_table
from natflow.workflows.preprocess.steps._derivatives import write_anatomy as write_anatomy
from natflow.workflows.preprocess.steps._derivatives import write_bold as write_bold
from natflow.workflows.preprocess.steps._derivatives import write_surface_bold as write_surface_bold
from natflow.workflows.preprocess.steps._figures import anatomy_figure as anatomy_figure
from natflow.workflows.preprocess.steps._figures import (
    coregistration_figure as coregistration_figure,
)
from natflow.workflows.preprocess.steps._figures import motion_figure as motion_figure
from natflow.workflows.preprocess.steps._niimath import conform_t1w as conform_t1w
from natflow.workflows.preprocess.steps._niimath import coregister as coregister
from natflow.workflows.preprocess.steps._niimath import correct_bias as correct_bias
from natflow.workflows.preprocess.steps._niimath import correct_slice_timing as correct_slice_timing
from natflow.workflows.preprocess.steps._niimath import estimate_motion as estimate_motion
from natflow.workflows.preprocess.steps._niimath import register_to_template as register_to_template
