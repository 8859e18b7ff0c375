"""Kernels take other shapes on other processors. Each shape runs here, whatever this processor is."""

import os
import subprocess
import sys

import numpy as np
import pytest

from fastboot.kernels import processor

pytestmark = pytest.mark.slow
STUDY = """
import numpy as np, fastboot as fb
for n, p in (39, 1), (201, 2), (300, 6):
    x = np.random.default_rng(0).normal(size=(n, p + 1))
    boot = fb.bootstrap(fb.fit(x[:, 1:], x[:, 0]), 1000, rng=1)
    print(*boot.mean, *boot.stderr, boot.r632, boot.mc_error.r632, *boot.influence().params[-1])
ranking = fb.rank(x[:, 1:], x[:, 0], 1000, u=0.1, sizes=(8, 300), resolution=0.01, rng=1)
print(*ranking.beats.flat, *ranking.rank_probability.flat)
print(*fb.rank(x[:, 1:], x[:, 0], 1000, sizes=9, measure="q95", degree=2, rng=1).beats.flat)
print(*fb.compare(x[:, 1:], x[:, 0], 1000, rng=1).difference_stderr.flat)
"""

# The shapes of AVX-512, without the instructions that only it has.
AS_IF_AVX512 = f"""
import runpy, sys, types
features = runpy.run_path({processor.__file__!r}) | dict(HAS_AVX512=True, HAS_AVX2=False, HAS_WIDE_AES=False)
sys.modules["fastboot.kernels.processor"] = types.SimpleNamespace(**features)
from llvmlite import ir
from fastboot.kernels import tiles
from fastboot.kernels.lanes import memory
assert tiles.WIDE == 64
memory._as_doubles = lambda builder, group: builder.uitofp(group, ir.VectorType(ir.DoubleType(), 8))
"""


def study(preamble="", **environment):
    output = subprocess.check_output([sys.executable, "-c", preamble + STUDY], env=os.environ | environment)
    return np.array(output.split(), float)


@pytest.fixture(scope="module")
def own():
    return study()


def test_code_for_a_plain_processor_gives_the_same_results(own, tmp_path):
    plain = study(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="", NUMBA_CACHE_DIR=str(tmp_path))
    np.testing.assert_allclose(plain, own, rtol=1e-9)


def test_code_shaped_for_avx512_gives_the_same_results(own, tmp_path):
    np.testing.assert_allclose(study(AS_IF_AVX512, NUMBA_CACHE_DIR=str(tmp_path)), own, rtol=1e-12)
