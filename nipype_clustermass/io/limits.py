"""Limits on the size of inputs, far above real use. They are checked before anything is loaded."""

from ..errors import InputError

MOST_VOXELS = 200_000_000  # A whole brain at 0.5 mm has 58 million.
MOST_IMAGES = 100_000
MOST_TABLE_BYTES = 200 * 2**20
MOST_TABLE_COLUMNS = 20_000


def require_memory(n_bytes: float, purpose: str) -> None:
    """Refuse work that cannot fit in the memory that this process may still use."""
    import psutil

    available = psutil.virtual_memory().available
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            available = min(available, cap - process.memory_info().vms)
    if n_bytes > available:
        raise InputError(
            f"{purpose} needs about {n_bytes / 2**30:.1f} GB of memory, and only "
            f"{available / 2**30:.1f} GB is available. Use a smaller mask, a coarser grid or a "
            "larger machine."
        )
