"""The MNI152 template that nilearn installs, and whether a volume is aligned with it."""

from functools import cache

import numpy as np

from natflow.io._grid import VoxelGrid, transform
from natflow.io._volume_files import VolumeFile
from natflow.spaces._mesh import nilearn_file
from natflow.spaces._space import Space

# What a NIfTI header says its millimetres refer to.
_SCANNER_CODE, _TALAIRACH_CODE, MNI_CODE = 1, 3, 4
# The centre of the boxes that FSL, SPM, AFNI and TemplateFlow put around the template.
_BOX_CENTRE = (0, -17.5, 18)


@cache
def mni_template() -> tuple[VoxelGrid, np.ndarray]:
    """Return the 1 mm T1 image of the brain, from 0 to 1."""
    file = VolumeFile(nilearn_file("mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"))
    image = file.single_volume("a template").astype(np.float32)
    return file.grid, image / image.max()


def is_mni(space: Space) -> bool:
    """Tell whether a space's voxels are in MNI space, by their header or else by where they lie."""
    grid = space.grid
    if min(grid.shape) == 1:
        return False
    if grid.code in (_TALAIRACH_CODE, MNI_CODE):
        return True
    is_oblique = np.count_nonzero(np.abs(grid.affine[:3, :3]) > 1e-3) > 3
    if is_oblique or not grid.affine[:3, 3].any():
        return False
    centre = transform(grid.affine, (np.array(grid.shape) - 1) / 2)
    if np.abs(centre - _BOX_CENTRE).max() < 5 and (grid.voxel_mm * grid.shape).min() > 130:
        return True
    if grid.code == _SCANNER_CODE:
        return False
    template_grid, template = mni_template()
    points = transform(grid.affine, space.voxels[:: 1 + len(space.voxels) // 20_000])
    return bool((template_grid.sample(template, points) > 0).mean() > 0.85)
