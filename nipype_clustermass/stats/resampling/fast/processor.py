"""What the processor offers the screens."""

import numba
from numba.core.codegen import get_host_cpu_features

# These are the features that numba compiles for, and keys its cache by.
_FEATURES = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
_FEATURES = (get_host_cpu_features() if _FEATURES is None else _FEATURES).split(",")

#: The size of a vector register. Elsewhere than on x86, LLVM splits these as it needs.
VECTOR_BYTES = 64 if "+avx512bw" in _FEATURES else 32

#: Whether it can multiply bytes, and look them up in a table, a vector at a time.
HANDLES_BYTES = VECTOR_BYTES == 64 or "+avx2" in _FEATURES

#: Whether one instruction sums four products of bytes in each lane.
HAS_VNNI = ("+avx512vnni" if VECTOR_BYTES == 64 else "+avxvnni") in _FEATURES
