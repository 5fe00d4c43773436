"""Special functions that keep their digits at any count, for kernels, which cannot call scipy."""

import math

from countcast.models.jit import kernel
from countcast.models.parts import part

LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_LARGE_SHAPE = 30.0  # From here Temme's expansion is good to one part in 100,000.


@kernel
def stirling_error(x: float) -> float:
    """log x! less Stirling's formula for it."""
    if x < 15:
        return math.lgamma(x + 1) - (x + 0.5) * math.log(x) + x - LOG_ROOT_TWO_PI
    inverse = 1 / x
    s = inverse * inverse
    return inverse * (1 / 12 - s * (1 / 360 - s * (1 / 1260 - s * (1 / 1680 - s * (1 / 1188)))))


@kernel
def divergence(x: float, centre: float) -> float:
    """x log(x / centre) + centre - x, with no cancellation where the two are close."""
    v = (x - centre) / (x + centre)
    if abs(v) > 0.05:
        return x * math.log(x / centre) + centre - x
    s = v * v
    series = 1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * (1 / 11 + s * (1 / 13)))))
    return (x - centre) * v + 2 * x * v * s * series


@kernel
def log_gamma_density(shape: float, x: float) -> float:
    """The log density at x of a gamma law with scale 1."""
    at_mode = 0.5 * math.log(shape) - math.log(x) - LOG_ROOT_TWO_PI - stirling_error(shape)
    return at_mode - divergence(shape, x)


@kernel
def log_gamma_tail_ratios(shape: float, x: float) -> tuple[float, float]:
    """The logs of a gamma law's mass below and above x, each over its density at x."""
    if shape >= _LARGE_SHAPE and shape / 8 < x < 8 * shape:
        lower, near = x < shape, _temme_ratio(shape, x)
    elif x < shape + 1:
        lower, near = True, _series_ratio(shape, x)
    else:
        lower, near = False, _fraction_ratio(shape, x)
    log_density = log_gamma_density(shape, x)
    log_far = math.log1p(-min(near * math.exp(log_density), 1.0)) - log_density
    return (math.log(near), log_far) if lower else (log_far, math.log(near))


@part
def _series_ratio(shape: float, x: float) -> float:
    term = total = x / shape
    while term > 1e-10 * total:
        shape += 1
        term *= x / shape
        total += term
    return total


@part
def _fraction_ratio(shape: float, x: float) -> float:
    """Legendre's continued fraction for the upper tail, evaluated from its far end."""
    rest = 0.0
    for k in range(24, 0, -1):
        rest = k * (k - shape) / (x + 2 * k + 1 - shape - rest)
    return x / (x + 1 - shape - rest)


@part
def _temme_ratio(shape: float, x: float) -> float:
    """The smaller tail over the density, by two terms of Temme's (1979) uniform expansion."""
    gap = (x - shape) / shape
    eta = math.copysign(math.sqrt(2 * divergence(shape, x) / shape), gap)
    if abs(eta) < 0.02:
        first, second = -1 / 3 + eta / 12 - 2 * eta**2 / 135, -1 / 540 - eta / 288
    else:
        first = 1 / gap - 1 / eta
        second = 1 / eta**3 - 1 / gap**3 - 1 / gap**2 - 1 / (12 * gap)
    z = abs(eta) * math.sqrt(shape)
    if z < 30:
        mills = math.sqrt(math.pi / 2) * math.erfc(z / math.sqrt(2)) * math.exp(z * z / 2)
    else:
        mills = 1 / (z + 1 / (z + 2 / (z + 3 / z)))
    correction = math.copysign(1.0, gap) * (first + second / shape)
    return (mills * math.sqrt(shape) + correction) * x / shape * math.exp(stirling_error(shape))
