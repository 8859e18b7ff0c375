"""These functions simulate data for the tests, and compare results bit for bit."""

import numpy as np


def regression(n, k, seed=0):
    """k predictors, targets, and their uncertainties."""
    generator = np.random.default_rng(seed)
    x, u = generator.normal(size=(n, k)), generator.uniform(0.2, 1.0, n)
    return x, 1 + x.sum(axis=1) + generator.normal(size=n) * np.hypot(u, 0.5), u


def methods(n=25, k=5, seed=0):
    """k methods of rising error, targets to two decimals, and their uncertainties."""
    generator = np.random.default_rng(seed)
    y = generator.uniform(0, 1, n).round(2)
    return y[:, None] + generator.normal(size=(n, k)) * np.linspace(0.04, 0.07, k), y, generator.uniform(0.01, 0.03, n)


def standards():
    """Six concentrations in triplicate, signals whose scatter grows, and the normal variates of that scatter."""
    x, noise = np.repeat([0.0, 2, 5, 10, 20, 40], 3), np.random.default_rng(0).normal(size=18)
    return x, 1 + 2 * x + noise * np.hypot(0.3, 0.04 * x), noise


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def decay_data(n=25, seed=0):
    t = np.linspace(0, 6, n)
    return t, decay(t, 3.0, 0.8, 0.5) + np.random.default_rng(seed).normal(size=n) * 0.05


def same_bits(a, b):
    """Whether two results agree in every figure."""
    return a.to_dict() == b.to_dict() and np.array_equal(
        getattr(a, "replicates", 0), getattr(b, "replicates", 0), equal_nan=True
    )
