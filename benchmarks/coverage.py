"""How often the 95% intervals hold the truth, on simulated straight lines."""

import numpy as np

import fastboot as fb
from benchmarks.timing import markdown

DATA_SETS, RESAMPLES, NEW_POINTS = 4000, 2000, 20
NOISES = {
    "normal": lambda generator, x: generator.normal(size=len(x)),
    "heavy-tailed": lambda generator, x: generator.standard_t(3, len(x)),
    "heteroscedastic": lambda generator, x: generator.normal(size=len(x)) * (0.1 + x**2),
}
PAIRS_METHODS = "percentile", "basic", "normal", "bca"


def _one_set(noise: str, n: int, generator: np.random.Generator) -> list[float]:
    x, new_x = generator.uniform(-1, 1, n), generator.uniform(-1, 1, NEW_POINTS)
    y, new_y = (1 + 2 * at + NOISES[noise](generator, at) for at in (x, new_x))
    fit = fb.fit(x, y)
    pairs, *fixed = (
        fb.bootstrap(fit, RESAMPLES, scheme=scheme, rng=generator) for scheme in ("pairs", "residual", "wild")
    )
    intervals = [
        (fit.params - fit.u95, fit.params + fit.u95),
        *(pairs.interval(method=method) for method in PAIRS_METHODS),
    ]
    intervals += [boot.interval() for boot in fixed]
    band = pairs.predict(new_x)
    return [*(low[1] <= 2 <= high[1] for low, high in intervals), np.mean((band.low <= new_y) & (new_y <= band.high))]


def table() -> str:
    generator, rows = np.random.default_rng(1), []
    for noise in NOISES:
        for n in 10, 40, 400:
            shares = np.mean([_one_set(noise, n, generator) for _ in range(DATA_SETS)], axis=0)
            rows.append([noise, str(n), *(f"{100 * share:.1f}" for share in shares)])
    return markdown(["Noise", "Rows", "`u95`", *PAIRS_METHODS, "residual", "wild", "prediction"], rows)
