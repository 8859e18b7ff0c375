"""The published data sets of docs/data.md are read in place. Tests that need an absent file skip."""

import functools
import os
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

DEFAULT = Path(__file__).resolve().parents[2] / "shared" / "data"
FOLDER = Path(os.environ.get("FASTBOOT_DATA") or DEFAULT).expanduser().resolve()


def path(name):
    if not (FOLDER / name).exists():
        pytest.skip(f"needs the published file {FOLDER / name}: set FASTBOOT_DATA, as in docs/data.md")
    return FOLDER / name


def table(name):
    return pd.read_csv(path(f"{name}.csv"))


def _term(v, j, power_v, power_j):
    return ((v + 0.5) ** power_v * (j * (j + 1.0)) ** power_j).to_numpy()


@functools.cache
def lithium():
    """The 97-term Dunham fit of ⁶Li₂: columns, wavenumbers, uncertainties, and dParFit's results."""
    lines, reference = table("li2_lines"), table("li2_dunham_parameters")
    columns = [
        (1 if state == "upper" else -1) * _term(lines[f"v_{state}"], lines[f"J_{state}"], power_v, power_j)
        for state, power_v, power_j in zip(reference.state, reference.l, reference.m, strict=True)
    ]
    return np.column_stack(columns), lines.wavenumber_cm1.to_numpy(), lines.uncertainty_cm1.to_numpy(), reference


def nitrogen():
    lines = table("n2_lines").query("mass1 == 14 and mass2 == 14")
    powers = [(1, 0), (2, 0), (3, 0), (4, 0), (0, 1), (1, 1), (2, 1), (0, 2), (1, 2)]
    columns = [_term(lines.v_upper, lines.J_upper, *lm) - _term(lines.v_lower, lines.J_lower, *lm) for lm in powers]
    return np.column_stack(columns), lines.wavenumber_cm1.to_numpy(), lines.uncertainty_cm1.to_numpy()


def nist(kind, name):
    """A NIST StRD regression: x, y, the certified parameters and errors, and any starting points."""
    lines = path(f"nist/{kind}/{name}.dat").read_text().splitlines()
    data = np.array([line.split() for line in lines[60:] if line.strip()], float)
    found = [re.match(r"\s*[bB]\d+\s+=?((\s*[-+.\dEe]+){2,4})\s*$", line) for line in lines[:60]]
    rows = np.array([match[1].split() for match in found if match], float)
    x, y = np.squeeze(data[:, 1:]), np.log(data[:, 0]) if name == "Nelson" else data[:, 0]
    return SimpleNamespace(x=x, y=y, params=rows[:, -2], stderr=rows[:, -1], starts=rows[:, :-2].T)


# name: (degree, intercept)
NIST_LINEAR = {
    "Norris": (1, True),
    "Pontius": (2, True),
    "NoInt1": (1, False),
    "NoInt2": (1, False),
    "Filip": (10, True),
    "Longley": (1, True),
    **{f"Wampler{number}": (5, True) for number in range(1, 6)},
}


def _rise(x, a, b):
    return a * (1 - np.exp(-b * x))


def _chwirut(x, a, b, c):
    return np.exp(-a * x) / (b + c * x)


def _lanczos(x, a, b, c, d, e, f):
    return a * np.exp(-b * x) + c * np.exp(-d * x) + e * np.exp(-f * x)


def _gauss(x, a, b, c, d, e, f, g, h):
    return a * np.exp(-b * x) + c * np.exp(-((x - d) ** 2) / e**2) + f * np.exp(-((x - g) ** 2) / h**2)


def _cubics(x, a, b, c, d, e, f, g):
    return (a + b * x + c * x**2 + d * x**3) / (1 + e * x + f * x**2 + g * x**3)


def _enso(x, a, b, c, d, e, f, g, h, i):
    t = 2 * np.pi * x
    return (
        a
        + b * np.cos(t / 12)
        + c * np.sin(t / 12)
        + e * np.cos(t / d)
        + f * np.sin(t / d)
        + h * np.cos(t / g)
        + i * np.sin(t / g)
    )


NIST_NONLINEAR = {
    "Misra1a": _rise,
    "Misra1b": lambda x, a, b: a * (1 - (1 + b * x / 2) ** -2),
    "Misra1c": lambda x, a, b: a * (1 - (1 + 2 * b * x) ** -0.5),
    "Misra1d": lambda x, a, b: a * b * x / (1 + b * x),
    "Chwirut1": _chwirut,
    "Chwirut2": _chwirut,
    **{f"Lanczos{number}": _lanczos for number in (1, 2, 3)},
    **{f"Gauss{number}": _gauss for number in (1, 2, 3)},
    "DanWood": lambda x, a, b: a * x**b,
    "Kirby2": lambda x, a, b, c, d, e: (a + b * x + c * x**2) / (1 + d * x + e * x**2),
    "Hahn1": _cubics,
    "Thurber": _cubics,
    "Nelson": lambda x, a, b, c: a - b * x[:, 0] * np.exp(-c * x[:, 1]),
    "MGH09": lambda x, a, b, c, d: a * (x**2 + x * b) / (x**2 + x * c + d),
    "MGH10": lambda x, a, b, c: a * np.exp(b / (x + c)),
    "MGH17": lambda x, a, b, c, d, e: a + b * np.exp(-x * d) + c * np.exp(-x * e),
    "Roszman1": lambda x, a, b, c, d: a - b * x - np.arctan(c / (x - d)) / np.pi,
    "ENSO": _enso,
    "BoxBOD": _rise,
    "Rat42": lambda x, a, b, c: a / (1 + np.exp(b - c * x)),
    "Rat43": lambda x, a, b, c, d: a / (1 + np.exp(b - c * x)) ** (1 / d),
    "Eckerle4": lambda x, a, b, c: a / b * np.exp(-0.5 * ((x - c) / b) ** 2),
    "Bennett5": lambda x, a, b, c: a * (b + x) ** (-1 / c),
}


_CYCLE = "{0}*cos(2*pi*x/{2}) + {1}*sin(2*pi*x/{2})"
NIST_FORMULAS = {
    **dict.fromkeys(["Misra1a", "BoxBOD"], "a*(1 - exp(-b*x))"),
    "Misra1b": "a*(1 - (1 + b*x/2)^-2)",
    "Misra1c": "a*(1 - (1 + 2*b*x)^-0.5)",
    "Misra1d": "a*b*x/(1 + b*x)",
    **dict.fromkeys(["Chwirut1", "Chwirut2"], "exp(-a*x)/(b + c*x)"),
    **dict.fromkeys(["Lanczos1", "Lanczos2", "Lanczos3"], "a*exp(-b*x) + c*exp(-d*x) + e*exp(-f*x)"),
    **dict.fromkeys(["Gauss1", "Gauss2", "Gauss3"], "a*exp(-b*x) + c*exp(-(x - d)^2/e^2) + f*exp(-(x - g)^2/h^2)"),
    "DanWood": "a*x^b",
    "Kirby2": "(a + b*x + c*x^2)/(1 + d*x + e*x^2)",
    **dict.fromkeys(["Hahn1", "Thurber"], "(a + b*x + c*x^2 + d*x^3)/(1 + e*x + f*x^2 + g*x^3)"),
    "Nelson": "a - b*x1*exp(-c*x2)",
    "MGH09": "a*(x^2 + x*b)/(x^2 + x*c + d)",
    "MGH10": "a*exp(b/(x + c))",
    "MGH17": "a + b*exp(-x*d) + c*exp(-x*e)",
    "Roszman1": "a - b*x - atan(c/(x - d))/pi",
    "ENSO": " + ".join(["a", _CYCLE.format("b", "c", 12), _CYCLE.format(*"efd"), _CYCLE.format(*"hig")]),
    "Rat42": "a/(1 + exp(b - c*x))",
    "Rat43": "a/(1 + exp(b - c*x))^(1/d)",
    "Eckerle4": "a/b*exp(-0.5*((x - c)/b)^2)",
    "Bennett5": "a*(b + x)^(-1/c)",
}
