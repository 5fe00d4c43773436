"""Recursive ridge regression of the log rate on covariates, both taken from their late values."""

import numpy as np


def _standard(values, centre, scale, t):
    scaled = np.clip((values - centre) / (scale + 1e-300), -t.covariate_reach, t.covariate_reach)
    return np.where(scale > 0, scaled, np.sign(values - centre))


def forecast(fit, values, t):
    """Their effect on the log rate and its variance, once there has been a count."""
    n = len(values)
    standard = _standard(values, fit.centre[:n], fit.scale[:n], t)
    new, precision = standard - fit.lately[:n], fit.information[:n, :n] + np.eye(n)
    return fit.effect[:n] @ standard, min(new @ np.linalg.solve(precision, new), t.covariate_doubt)


def learned(fit, values, count, normal, dispersion, t):
    n, mean, most = len(values), normal * np.exp(fit.departure), t.covariate_miss
    miss, noise = np.log((count + 2) / (mean + 2)) * (mean + 2) / mean, dispersion + 1 / mean
    weight = min(t.outlier**2 * (noise + forecast(fit, values, t)[1]) / miss**2, 1)
    miss = np.sign(miss) * min(abs(miss) * np.sqrt(weight), most * (1 + 1 / mean))

    change, scale = abs(values - fit.centre[:n]), fit.scale[:n]
    ratio = change / np.where(scale > 0, scale, np.inf)
    growth = np.where(ratio > t.covariate_rescale, np.minimum(ratio, t.covariate_reach), 1)
    scale = np.where(scale > 0, scale * growth, change)
    before, lately = fit.effect[:n] * growth, fit.lately[:n] / growth

    new, kept = _standard(values, fit.centre[:n], scale, t) - lately, 1 - 1 / t.covariate_memory
    information = kept * fit.information[:n, :n] / np.outer(growth, growth)
    information += weight / noise * np.outer(new, new)
    moment = kept * fit.moment[:n] / growth + weight / noise * new * (miss + before @ new)
    effect = np.linalg.solve(information + np.eye(n), moment)
    left = np.clip(miss - (effect - before) @ new, -most, most)
    return {
        "scale": scale,
        "moment": moment,
        "effect": effect,
        "lately": lately + t.covariate_pace * new,
        "departure": fit.departure + t.covariate_pace * left - (effect - before) @ lately,
    }
