"""The vector functions that traced models are made of are accurate, and give the same bits on any processor."""

import ctypes
import os
import subprocess
import sys

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from fastboot.kernels.nonlinear.elementary import FUNCTIONS
from fastboot.kernels.nonlinear.machine_code import Trace, machine_code

SPECIAL = [0.0, 5e-324, 1e-310, 1e-20, 0.5, 1, 2, 3, 2.5, 40, 709.7, 710.3, 711, 745, 746, 1e10, 2.0**53, 1e300, np.inf]
SPECIAL = np.array([*SPECIAL, *np.negative(SPECIAL), np.nan])
EXACT = {"arctan": mpmath.atan, "log2": lambda x: mpmath.log(x, 2)}


def computed(name, *operands):
    """By the code that the bootstrap runs, eight lanes at a time, with the operands as parameters."""
    leaves = tuple(("parameter", j) for j in range(len(operands)))
    code = machine_code(Trace((*leaves, (name, *range(len(operands)))), len(operands), (0,), 0, False))
    moves = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 2, ctypes.c_int64, ctypes.c_void_p)(code.addresses.moves)
    n, row = len(operands[0]), np.array([0.0, 1.0])
    groups = np.ascontiguousarray(np.pad(operands, ((0, 0), (0, -n % 8))).reshape(len(operands), -1, 8).swapaxes(0, 1))
    out = np.empty((len(groups), 8))
    for group, result in zip(groups, out, strict=True):
        moves(group.ctypes.data, row.ctypes.data, 1, result.ctypes.data)
    return out.ravel()[:n]


def check(name, *operands):
    found = computed(name, *operands)
    with np.errstate(all="ignore"):
        rough = getattr(np, name)(*operands)
    assert_array_equal(np.isnan(found), np.isnan(rough))
    assert_array_equal(found[np.isinf(rough) | np.isinf(found)], rough[np.isinf(rough) | np.isinf(found)])
    with mpmath.workprec(120):
        for value, near, *given_values in zip(found, rough, *operands, strict=True):
            if np.isfinite(near):
                is_limit = not np.isfinite(given_values).all() or near == 0
                exact = (
                    near if is_limit else EXACT.get(name, getattr(mpmath, name, None))(*map(mpmath.mpf, given_values))
                )
                assert abs(mpmath.mpf(value) - exact) <= 2 * mpmath.mpf(np.spacing(abs(near))), (name, given_values)


def sample(seed):
    generator = np.random.default_rng(seed)
    wide = generator.choice([-1, 1], 60) * 10 ** generator.uniform(-320, 308, 60)
    near_zeros = (
        np.pi / 2 * generator.integers(-(10**9), 10**9, 30),
        1 + generator.normal(size=30) * 10.0 ** generator.integers(-15, 0, 30),
    )
    return np.concatenate([generator.normal(size=120) * 1.5, generator.uniform(-750, 750, 60), wide, *near_zeros])


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(FUNCTIONS) - {"power"}))
@given(seed=st.integers(0, 2**32), more=st.lists(st.floats(), max_size=8))
@settings(max_examples=8)
def test_a_function_is_within_two_ulp(name, seed, more):
    check(name, np.concatenate([sample(seed), SPECIAL, more]))


@given(st.integers(0, 2**32))
def test_a_power_is_within_two_ulp(seed):
    generator = np.random.default_rng(seed)
    bases = np.abs(sample(seed))[::4]
    exponents = generator.uniform(-750, 750, len(bases)) / np.log(np.where(bases == 1, 2, bases))
    check("power", np.r_[bases, -bases, bases], np.r_[exponents, exponents.round(), generator.normal(size=len(bases))])


def test_a_power_has_the_right_limits():
    check("power", *(each.ravel() for each in np.meshgrid(SPECIAL, SPECIAL)))


def all_bits():
    values = sample(0)[np.abs(sample(0)) < 2.0**40]
    found = [computed(name, *[values, values[::-1]][: 1 + (name == "power")]) for name in FUNCTIONS]
    return np.where(np.isnan(found), np.nan, found).tobytes().hex()


@pytest.mark.slow
def test_a_processor_without_vectors_or_fused_products_gives_the_same_bits():
    plain = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    code = f"import runpy; print(runpy.run_path({__file__!r})['all_bits']())"
    assert subprocess.check_output([sys.executable, "-c", code], env=plain, text=True).strip() == all_bits()
