"""These functions fit uncertain x or correlated rows slowly: by odrpack, and with the true x as parameters."""

import numpy as np
import odrpack
from scipy.optimize import least_squares


def polynomial(x, *params):
    return np.polynomial.polynomial.polyval(x, params)


def odr(model, x, y, u_x, u, start, **options):
    """A row whose u_x is zero is held."""
    is_exact = u_x == 0
    weights = {"weight_x": np.where(is_exact, 1.0, u_x) ** -2, "weight_y": u**-2.0, "fix_x": is_exact}
    precision = {"sstol": 1e-15, "partol": 1e-15, "maxit": 2000, "diff_scheme": "central"}
    return odrpack.odr_fit(lambda x, p: model(x, *p), x, y, np.array(start, float), **weights, **precision, **options)


def generalised(model, x, y, cov_x, cov_y, start):
    """The parameters, their covariance, χ² and the true x. `cov_x` is None for exact x."""
    p, of_y = len(start), np.linalg.inv(np.linalg.cholesky(cov_y))
    reach = np.zeros((len(x), 0)) if cov_x is None else np.linalg.cholesky(cov_x)

    def distances(unknowns):
        return np.append(unknowns[p:], of_y @ (y - model(x + reach @ unknowns[p:], *unknowns[:p])))

    limits = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
    found = least_squares(distances, np.append(start, np.zeros(reach.shape[1])), "cs", x_scale="jac", **limits)
    return found.x[:p], np.linalg.inv(found.jac.T @ found.jac)[:p, :p], 2 * found.cost, x + reach @ found.x[p:]


def shared(u, share=0.5):
    """A covariance whose correlations fall off along the rows."""
    rows = np.arange(len(u))
    return np.outer(u, u) * share ** np.abs(rows - rows[:, None])


def noisy(model, params, n=14, seed=0, size=0.1):
    """Simulated x, y, u_x and u, of which two u_x are zero."""
    generator, x = np.random.default_rng(seed), np.linspace(0.5, 6, n)
    u_x, u = generator.uniform(0.5, 1.5, (2, n)) * size
    u_x[[1, 5]] = 0.0
    return generator.normal(x, u_x), generator.normal(model(x, *params), u), u_x, u
