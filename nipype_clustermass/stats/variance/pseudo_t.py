"""The smoothed-variance t (Zhang 2008, chapter 4): its kernel and effective degrees of freedom."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ..arrays import Floats
from ..geometry import Domain, Lattice, Surface
from ..geometry.masks import spanned_axes
from ..geometry.surface_kernel import SurfaceSmoother, spacing_mm
from ..models.glm import float64_chunks
from .choice import choose_kernel, noise_fwhm_voxels
from .error_model import KernelChoice
from .on_surfaces import choose_surface_kernel, noise_fwhm_mm, surface_edf
from .smoothing import VarianceSmoother
from .theory import effective_dof

#: One FWHM in mm, one for each axis, or "auto".
KernelSetting = float | Sequence[float] | str


@dataclass(frozen=True)
class VarianceKernel:
    """The kernel that smooths one data set's variance, with its effective degrees of freedom.

    Attributes
    ----------
    edf : float
        The effective degrees of freedom on this lattice and in this mask.
    edf_unbounded : float
        Those of eq. 4.1, for continuous space with no edge.
    """

    fwhm_mm: Floats
    smoother: VarianceSmoother | SurfaceSmoother
    edf: float
    edf_unbounded: float
    choice: KernelChoice | None

    @classmethod
    def fit(
        cls,
        setting: KernelSetting,
        data: Floats,
        basis: Floats,
        dof: float,
        domain: Domain,
    ) -> "VarianceKernel":
        """Build the kernel from the residuals of (V, n) data on an orthonormal `basis`.

        `dof` is that of the variance which will be smoothed.
        """
        fwhm_mm = fixed_kernel_mm(setting)
        residuals = np.empty(data.shape, dtype=np.float32)
        for rows, chunk in float64_chunks(data):
            residuals[rows] = chunk - (chunk @ basis) @ basis.T
        residual_dof = basis.shape[0] - basis.shape[1]
        if isinstance(domain, Surface):
            return cls._on_surface(fwhm_mm, residuals, residual_dof, dof, domain)
        if not isinstance(domain, Lattice):
            raise InputError("The variance can be smoothed only in a volume or on a mesh.")
        mask = domain.mask
        voxel_size_mm = domain.voxel_size_mm
        choice = None
        if fwhm_mm is None:
            choice = choose_kernel(residuals, residual_dof, mask, voxel_size_mm)
            fwhm_mm = np.full(3, choice.fwhm_mm)
        kernel = fwhm_mm / voxel_size_mm
        smoother = VarianceSmoother(mask, kernel)
        if not kernel.any():
            return cls(fwhm_mm, smoother, dof, dof, choice)
        noise = noise_fwhm_voxels(residuals, residual_dof, mask)
        axes = list(spanned_axes(mask))
        unbounded = effective_dof(dof, np.maximum(noise[axes], 1), kernel[axes])
        # Rounded, so that the last bits of a sum cannot move the threshold between shards.
        edf = float(f"{smoother.effective_dof(dof, noise):.6g}")
        return cls(fwhm_mm, smoother, edf, unbounded, choice)

    @classmethod
    def _on_surface(
        cls, given_mm: Floats | None, residuals: Floats, residual_dof: int, dof: float, on: Surface
    ) -> "VarianceKernel":
        choice = None
        if given_mm is None:
            choice = choose_surface_kernel(residuals, residual_dof, on)
            given_mm = np.array([choice.fwhm_mm])
        if np.ptp(given_mm) > 0:
            raise InputError("A surface has no axes, so variance_fwhm_mm takes one number there.")
        fwhm_mm = given_mm[:1]
        smoother = SurfaceSmoother(on.whole, on.mask, float(fwhm_mm[0]))
        if not fwhm_mm.any():
            return cls(fwhm_mm, smoother, dof, dof, choice)
        noise_mm = noise_fwhm_mm(residuals, residual_dof, on)
        plane = np.ones(2)
        unbounded = effective_dof(dof, max(noise_mm, spacing_mm(on.whole)) * plane, fwhm_mm * plane)
        edf = float(f"{surface_edf(smoother, on, dof, noise_mm):.6g}")
        return cls(fwhm_mm, smoother, edf, unbounded, choice)

    def describe(self) -> dict[str, Any]:
        return {
            "variance_fwhm_mm": self.fwhm_mm,
            "edf": self.edf if self.fwhm_mm.any() else None,
            "edf_unbounded": self.edf_unbounded if self.fwhm_mm.any() else None,
            "kernel_choice": self.choice and asdict(self.choice),
        }


def fixed_kernel_mm(setting: KernelSetting) -> Floats | None:
    """The FWHM along the three axes, or None for "auto"."""
    if isinstance(setting, str) and setting == "auto":
        return None
    widths = np.array([np.nan]) if isinstance(setting, str) else np.atleast_1d(setting)
    if widths.shape not in ((1,), (3,)) or not (np.isfinite(widths) & (widths >= 0)).all():
        raise InputError(
            f"variance_fwhm_mm must be 'auto', or one or three numbers that are not negative; got "
            f"{setting}."
        )
    return widths * np.ones(3)
