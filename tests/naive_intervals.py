"""The jackknife intervals are compared with these slow, obvious versions."""

import numpy as np


def robust(columns, y, groups=None, penalty=0.0):
    """The scaled jackknife's standard errors and degrees of freedom, from dense matrices of weighted data."""
    n, p = columns.shape
    estimator = np.linalg.pinv(np.vstack([columns, np.sqrt(penalty) * np.eye(p)]))[:, :n]
    rest, groups = np.eye(n) - columns @ estimator, np.arange(n) if groups is None else np.asarray(groups)
    found = []
    for a in estimator:
        blocks = (groups == group for group in np.unique(groups))
        changes = np.array([rest[:, g] @ pseudo_inverse(rest[np.ix_(g, g)]) @ a[g] for g in blocks])
        products = changes @ changes.T
        trace = np.trace(products)
        found.append([np.sqrt(np.sum((changes @ y) ** 2) * (a @ a) / trace), trace**2 / np.sum(products**2)])
    return np.transpose(found)


def pseudo_inverse(symmetric):
    values, vectors = np.linalg.eigh(symmetric)
    return vectors[:, values > 1e-9] / values[values > 1e-9] @ vectors[:, values > 1e-9].T


def jackknife(fit_rows, units):
    """The fit of `units`, each a list of rows, and its plain jackknife errors. A unit that is needed adds nothing."""
    whole = fit_rows(np.concatenate(units))
    rests = (np.concatenate(units[:at] + units[at + 1 :]) for at in range(len(units)))
    return whole, np.sqrt(np.nansum([(fit_rows(rows) - whole) ** 2 for rows in rests], axis=0))
