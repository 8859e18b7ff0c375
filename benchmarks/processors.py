"""The speed-ups of code compiled for lesser x86 processors, but run on this one. Each needs a process of its own."""

import os
import subprocess
import sys
import tempfile

from benchmarks import cases
from benchmarks.timing import alternate, markdown, ratio

SHAPES = *cases.SHAPES, "ranking"
_AVX2 = "+avx2,+fma,+bmi,+bmi2,+popcnt"
FEATURES = {"AVX2 and 128-bit AES": f"{_AVX2},+aes", "AVX2 without AES": _AVX2}


def _speed_up(shape: str) -> str:
    calls = cases.baseline_calls(shape)
    theirs, ours = alternate({name: calls[name] for name in ("baseline", "fastboot")}, 3).values()
    return f"{ratio(theirs, ours):.1f}×"


def table() -> str:
    rows = []
    for name, features in FEATURES.items():
        with tempfile.TemporaryDirectory() as cache:
            target = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": features, "NUMBA_CACHE_DIR": cache}
            found = subprocess.check_output([sys.executable, "-m", __name__], env=os.environ | target, text=True)
        rows.append([name, *found.split()])
    return markdown(["Compiled for", *SHAPES], rows)


if __name__ == "__main__":
    print(*map(_speed_up, SHAPES))
