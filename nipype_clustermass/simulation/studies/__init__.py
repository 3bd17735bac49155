"""The validation studies."""

from .active import ACTIVE
from .combining import COMBINING
from .designs import DESIGNS
from .extent import EXTENT, OUTLIERS
from .families import FAMILIES
from .first_level import FIRST_LEVEL
from .limits import LIMITS
from .mass import MASS, POWER_OF_MASS
from .mixed import MIXED
from .realistic import CHECK, HARD, REALISTIC
from .robust import ROBUST
from .smoothness import SMOOTHNESS
from .surfaces import SURFACES
from .variance import VARIANCE
from .voxelwise import VOXELWISE

_IN_ORDER = (
    SMOOTHNESS,
    EXTENT,
    OUTLIERS,
    MASS,
    POWER_OF_MASS,
    LIMITS,
    COMBINING,
    VARIANCE,
    VOXELWISE,
    REALISTIC,
    HARD,
    DESIGNS,
    ROBUST,
    MIXED,
    FAMILIES,
    FIRST_LEVEL,
    CHECK,
    SURFACES,
    ACTIVE,
)

STUDIES = {study.name: study for study in _IN_ORDER}
