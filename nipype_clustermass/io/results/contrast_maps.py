"""The maps of one contrast of a run, or of several runs together."""

from dataclasses import dataclass

import numpy as np

from ...stats.arrays import Bools, Floats
from ...stats.distributions import Statistic
from ...stats.models.first_level import RunFit
from ..images.intent import Intent
from ..images.maps import AnyGrid, BrainMap
from . import names


@dataclass(frozen=True)
class ContrastEstimate:
    """A contrast of r rows at V voxels.

    Attributes
    ----------
    effect, variance : (r, V) float
    stat : (V,) float
        t or F.
    effective_dof : float
        Those of the variance. Its map's header keeps them, and FixedEffects corrects t by them.
    components : (rank, V) float, optional
        The t images whose mean square is F.
    """

    effect: Floats
    variance: Floats
    stat: Floats
    statistic: Statistic
    effective_dof: float
    components: Floats | None = None

    @classmethod
    def of_f_test(
        cls, effect: Floats, variance: Floats, components: Floats, dof: float, effective_dof: float
    ) -> "ContrastEstimate":
        stat = np.mean(components**2, axis=0)
        statistic = Statistic("F", dof, len(components))
        return cls(effect, variance, stat, statistic, effective_dof, components)

    @classmethod
    def of_run(cls, fit: RunFit, place: int) -> "ContrastEstimate":
        """Take the contrast at this place among those that were fitted."""
        rows = fit.rows[place]
        effect, variance = fit.effects[rows], fit.variances[rows]
        effective_dof = float(fit.effective_dofs[rows].min())
        if place in fit.components:
            return cls.of_f_test(effect, variance, fit.components[place], fit.dof, effective_dof)
        return cls(effect, variance, fit.t[rows.start], Statistic("t", fit.dof), effective_dof)

    def maps(self, mask: Bools, grid: AnyGrid, tested: bool = True) -> dict[str, BrainMap]:
        """Return the maps by output. Only a tested contrast has a statistic and a z map."""
        statistic = self.statistic
        is_noisy = self.effective_dof < statistic.dof
        noisy = Intent(None, effective_dof=self.effective_dof) if is_noisy else None

        def image(name: str, values: Floats, intent: Intent | None = None) -> BrainMap:
            return BrainMap(name, values, mask, grid, intent)

        maps = {
            "effect_file": image(names.statmap("effect"), self.effect.T),
            "variance_file": image(names.statmap("variance"), self.variance.T, noisy),
        }
        if tested:
            z = statistic.to_z(self.stat)
            maps["stat_file"] = image(
                names.statmap(statistic.kind), self.stat, Intent.of(statistic)
            )
            maps["z_file"] = image(names.statmap("z"), z, Intent.of(Statistic("z")))
        if self.components is not None:
            maps["component_file"] = image(names.statmap("t", "components"), self.components.T)
        return maps
