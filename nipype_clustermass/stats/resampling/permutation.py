"""The null images of a permutation test."""

from dataclasses import dataclass, replace

from ..arrays import Floats
from ..distributions import Statistic
from ..geometry import Domain
from ..models.glm import Fit, LinearModel
from ..variance.pseudo_t import KernelSetting, VarianceKernel, fixed_kernel_mm
from .draws.shuffles import Shuffles
from .engine import NullImages, WholeImages
from .projection import Projection
from .shared_design import SharedDesign, freedman_lane


@dataclass(frozen=True)
class ShuffledImages:
    """The statistic images of a model under a list of shuffles.

    `observed` is (V,). For a pseudo-t, `statistic` has the effective degrees of freedom.
    """

    observed: Floats
    statistic: Statistic
    projection: Projection
    domain: Domain
    kernel: VarianceKernel | None

    @classmethod
    def of(
        cls,
        data: Floats,
        domain: Domain,
        model: LinearModel,
        shuffles: Shuffles,
        variance_fwhm_mm: KernelSetting = 0.0,
        fitted: Fit | None = None,
    ) -> "ShuffledImages":
        """Prepare the shuffles of (V, n) data. Without `fitted`, the model is fitted first."""
        design = SharedDesign.of(data, model, fitted)
        kernel = None
        statistic = model.statistic
        fixed = fixed_kernel_mm(variance_fwhm_mm)
        if fixed is None or fixed.any():
            # What the nuisance model leaves has the same spatial products under every shuffle, so
            # a kernel and a threshold taken from it keep the test exact.
            kernel = VarianceKernel.fit(variance_fwhm_mm, data, model.nuisance, model.dof, domain)
            statistic = replace(statistic, dof=kernel.edf)
        projection = design.projection(freedman_lane(model, shuffles))
        images = cls(design.observed, statistic, projection, domain, kernel)
        if images.smoothed:
            return replace(images, observed=images.whole(0, 1)[0])
        return images

    @property
    def smoothed(self) -> bool:
        return self.kernel is not None and bool(self.kernel.fwhm_mm.any())

    def source(self, tfce: bool = False) -> NullImages:
        """The null images for the engine: whole ones only for TFCE or a smoothed variance."""
        if not (tfce or self.smoothed):
            return self.projection
        tfce_domain = self.domain if tfce else None
        return WholeImages(self.whole, self.projection.whole_block_size, tfce_domain)

    def whole(self, start: int, stop: int) -> Floats:
        """The (draws, V) images of shuffles `start` to `stop`."""
        smooth = self.kernel.smoother.smooth if self.kernel and self.smoothed else None
        return self.projection.images(start, stop, smooth)
