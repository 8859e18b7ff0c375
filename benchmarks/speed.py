"""The tables of speed."""

import functools
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks import cases
from benchmarks.timing import Calls, alternate, baseline, duration, markdown, ratio

TARGETS = {"small": 25, "long": 25, "medium": 8, "wide": 3.5, "tall": 6, "ranking": 12}
_MATRIX = 1500


def _useful_operations(shape: str) -> float:
    """Floating-point operations of the baseline's own matrix products and solves."""
    if shape == "ranking":
        return cases.RANK_SETS * sum(cases.RANK_SIZES) * 12 * 5
    n, p, n_resamples = baseline().SHAPES[shape]
    return n_resamples * (n * p * (p + 3) + 2 * n * (2 * p + 1) + p**3 / 3 + 2 * p**2)


def _twice_at_once(call: Callable[[], object]) -> None:
    with ThreadPoolExecutor(2) as pool:
        for future in pool.submit(call), pool.submit(call):
            future.result()


def _contenders(shape: str, matrix: np.ndarray) -> Calls:
    calls = cases.baseline_calls(shape)
    side_by_side = functools.partial(_twice_at_once, calls["one worker"])
    return {**calls, "side by side": side_by_side, "product": lambda: matrix @ matrix}


def against_baseline() -> str:
    matrix, rows = np.random.default_rng(0).normal(size=(_MATRIX, _MATRIX)), []
    # Each round has every shape, so that a slow minute cannot fall on one shape alone.
    calls = {f"{shape}: {name}": call for shape in TARGETS for name, call in _contenders(shape, matrix).items()}
    timings = alternate(calls, 15, spare=5)
    for shape, target in TARGETS.items():
        times = {key.removeprefix(f"{shape}: "): seconds for key, seconds in timings.items()}
        ours, alone, speeds = times["fastboot"], times["one worker"], times["baseline"] / times["fastboot"]
        share = ratio(_useful_operations(shape) / ours, 2 * _MATRIX**3 / times["product"])
        size = "39 × 12 methods × 4·10⁶" if shape == "ranking" else "{:,} × {} × {:,}".format(*baseline().SHAPES[shape])
        speed = f"**{np.median(speeds):.1f}×** ({speeds.min():.1f} to {speeds.max():.1f})"
        rate = f"{share:.0%} of {2e-9 * _MATRIX**3 / np.median(times['product']):.0f} GFLOP/s"
        rows.append(
            [
                shape,
                size,
                duration(times["baseline"]),
                duration(ours),
                speed,
                f"{target}×",
                f"{ratio(alone, ours):.2f}× ({2 * ratio(alone, times['side by side']):.2f}×)",
                rate,
            ]
        )
    return markdown(
        [
            "Shape",
            "Rows × parameters × resamples",
            "NumPy",
            "fastboot",
            "Speed-up (range)",
            "Target",
            "Over one worker (control)",
            "Share of the matrix-product rate",
        ],
        rows,
    )


def peers() -> str:
    n_resamples, times = cases.problem("small")[2], alternate(cases.peer_calls(), 5)
    scaled = {
        name: seconds * n_resamples / cases.PEER_RESAMPLES.get(name, n_resamples) for name, seconds in times.items()
    }
    rows = [
        [
            name,
            "parameters, R632, jackknife" if name == "fastboot" else "parameters only",
            duration(seconds),
            f"{ratio(seconds, scaled['fastboot']):,.0f}×",
        ]
        for name, seconds in scaled.items()
    ]
    return markdown(["Program", "Computes", "Per 10⁶ resamples", "Relative"], rows)


def variants() -> str:
    times = {shape: alternate(cases.variant_calls(shape), 3) for shape in cases.SHAPES}
    rows = [
        [shape, *(f"{ratio(seconds, each['pairs']):.1f}" for seconds in each.values())] for shape, each in times.items()
    ]
    return markdown(["Shape", *times["small"]], rows)


def other_jobs() -> str:
    rows = [[name, duration(seconds)] for name, seconds in alternate(cases.other_calls(), 3).items()]
    ours, theirs = (
        seconds / cases.NONLINEAR_RESAMPLES[name] for name, seconds in alternate(cases.nonlinear_calls(), 7).items()
    )
    rows.append(
        [
            "Nonlinear bootstrap of Misra1a, per 10⁶",
            f"{duration(1e6 * ours)}, {ratio(theirs, ours):.0f}× a `curve_fit` loop",
        ]
    )
    table = Path(__file__).parents[1] / "docs" / "example" / "iron.csv"
    command = [
        sys.executable,
        "-m",
        "fastboot",
        "calibrate",
        table,
        *["--x", "simulated_A", "--y", "shift", "-B", "1e6"],
    ]
    with tempfile.TemporaryDirectory() as cache:
        options = {"env": os.environ | {"NUMBA_CACHE_DIR": cache}, "check": True, "capture_output": True}
        first, *later = alternate({"run": lambda: subprocess.run(command, **options)}, 8, warm_up=False, turn=0)["run"]
    rows += [
        ["The README's command: first run, compiling", duration(first)],
        ["The same: later runs", duration(np.array(later))],
    ]
    return markdown(["Job", "Time"], rows)
