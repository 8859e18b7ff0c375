"""Writes a file of each result, and a checkpoint, in the current format: `python tests/saved/make.py FOLDER`.

The data is simulated. The files of a released version are never written again.
"""

import json
import sys
from pathlib import Path

import numpy as np

import fastboot as fb

X = np.arange(12.0) + 1
Y = np.array([1.3, 1.9, 3.2, 3.8, 5.4, 5.7, 7.2, 8.1, 8.6, 10.3, 10.9, 12.2])
U = 0.1 + X / 100


def model(x, a, b):
    return a * x**b


def checkpointed(path, n_resamples):
    return fb.bootstrap(fb.fit(X, Y), n_resamples, keep=100, rng=1, checkpoint=path)


def results():
    line = fb.fit({"dose": X}, {"response": Y}, u=U, center=True, labels=list("abcdefghijkl"))
    boot, curve = fb.bootstrap(line, 200, rng=1), fb.fit_nonlinear(model, X, Y, [1, 1])
    factor = fb.scale_factor(X, Y, u=U)
    return {
        "fit": line,
        "bayesian_fit": fb.fit(np.column_stack([X, np.sin(X)]), Y, method="bayesian"),
        "nonlinear_fit": curve,
        "bootstrap": boot,
        "wild_bootstrap": fb.bootstrap(line, 200, scheme="wild", groups=X // 2, rng=1),
        "nonlinear_bootstrap": fb.bootstrap(curve, 100, rng=1),
        "prediction": boot.predict([2.0, 20.0]),
        "interval": boot.interval(method="bca"),
        "influence": boot.influence(),
        "mc_error": boot.mc_error,
        "degree_selection": fb.select_degree(X, Y, 200, degrees=(1, 2), rng=1),
        "ranking": fb.rank({"a": X, "b": X + np.sin(X) / 4}, Y, 200, u=U, sizes=[8, 12], rng=1),
        "scale_factor": factor,
        "scale_summary": fb.ScaleFactor.from_summary(0.96, 35.0),
        "validation": factor.validate(),
        "normality": factor.normality,
        "rounded": fb.round_parameters(line),
        "estimate": fb.propagate(lambda p: p[0] / p[1], line),
        "average": fb.average_models([line, line.without(0)], "dose"),
    }


def figures(result):
    """All that a user can read from it."""
    found = result.to_dict()
    if hasattr(result, "predict"):
        found["prediction"] = result.predict([[2.5, 0.1]] if len(getattr(result, "params", ())) == 3 else 2.5).to_dict()
    if hasattr(result, "replicates"):
        found["last_replicate"] = result.replicates[-1].tolist()
    return found


if __name__ == "__main__":
    folder, made = Path(sys.argv[1]), results()
    for name, result in made.items():
        result.save(folder / f"{name}.fastboot")
    (folder / "figures.json").write_text(json.dumps({name: figures(result) for name, result in made.items()}) + "\n")
    checkpointed(folder / "run.checkpoint", 12_000_000)
