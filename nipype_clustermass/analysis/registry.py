"""The tests that an analysis can run, the soundest first."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Method:
    name: str
    title: str
    citation: str
    forms_clusters: bool = True


METHODS = {
    method.name: method
    for method in (
        Method("robust", "Robust", "Diedrichsen and Shadmehr, 2005"),
        Method("permutation", "Permutation", "Nichols and Holmes, 2002"),
        Method("rotation", "Rotation", "Langsrud, 2005"),
        Method("montecarlo", "Monte Carlo", "Holmes, 1994"),
        Method("rft", "Random field", "Zhang et al., 2008"),
        Method("combined", "Combined", "Zhang, 2008"),
        Method("voxelwise", "Voxelwise", "Worsley et al., 1996", forms_clusters=False),
    )
}
