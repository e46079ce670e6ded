"""One-parameter copulas: density, conditional distribution and its inverse, with rotations."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from xr_raindown._core.types import Array

PARAMETRIC = ("gaussian", "gumbel", "clayton", "frank")
#: A rotation by 180 degrees changes only these families. The others are radially symmetric.
_ASYMMETRIC = ("gumbel", "clayton")
#: Probabilities are kept this far from 0 and 1, where the formulas are singular.
_MARGIN = 1e-12


def _clip_probability(probability: Array) -> Array:
    return np.asarray(np.clip(probability, _MARGIN, 1 - _MARGIN), np.float64)


def _max_strength(family: str) -> int:
    """Return the cap on `Copula.strength`, which keeps the dependence short of perfect."""
    return 2 if family == "gaussian" else 5


def _clayton_log_sum(u: Array, v: Array, theta: float) -> Array:
    """Return ln(u**-theta + v**-theta - 1) without overflow."""
    log_sum = np.logaddexp(-theta * np.log(u), -theta * np.log(v))
    return np.asarray(log_sum + np.log1p(-np.exp(-log_sum)))


def _frank_log_odds(u: Array, v: Array, theta: float) -> Array:
    """Return the log odds of Frank's conditional distribution."""
    return np.asarray(theta * (u - v) + np.log(np.expm1(-theta * u) / np.expm1(-theta * (1 - u))))


@dataclass(frozen=True)
class Copula:
    """A family with positive dependence, rotated by 0, 90, 180 or 270 degrees.

    `strength` is the parameter on an unbounded scale, which suits fitting and extrapolation.
    A rotation by 90 degrees reverses u, one by 270 reverses v, and one by 180 reverses both.
    """

    family: str
    strength: float
    rotation: int = 0

    @property
    def theta(self) -> float:
        """The parameter as it is usually written."""
        positive = float(np.exp(np.clip(self.strength, -8, _max_strength(self.family))))
        if self.family == "gaussian":
            return float(np.tanh(positive))
        if self.family == "gumbel":
            return 1 + positive
        return positive

    @property
    def _reverses_u(self) -> bool:
        return self.rotation in (90, 180)

    @property
    def _reverses_v(self) -> bool:
        return self.rotation >= 180

    def _unrotate(self, u: Array, v: Array) -> tuple[Array, Array]:
        """Return the matching arguments of the unrotated family, strictly between 0 and 1."""
        return (
            _clip_probability(1 - u if self._reverses_u else u),
            _clip_probability(1 - v if self._reverses_v else v),
        )

    def log_density(self, u: Array, v: Array) -> Array:
        """Return the log of the copula's density."""
        u, v = self._unrotate(u, v)
        theta = self.theta
        if self.family == "gaussian":
            x, y = special.ndtri(u), special.ndtri(v)
            variance = 1 - theta**2
            result = x * x / 2 - (x - theta * y) ** 2 / (2 * variance) - np.log(variance) / 2
        elif self.family == "clayton":
            result = np.log1p(theta) - (1 + theta) * np.log(u * v)
            result -= (2 + 1 / theta) * _clayton_log_sum(u, v, theta)
        elif self.family == "frank":
            log_odds = _frank_log_odds(u, v, theta)
            slope = theta * (1 + 1 / np.expm1(theta * u) + 1 / np.expm1(theta * (1 - u)))
            result = special.log_expit(log_odds) + special.log_expit(-log_odds) + np.log(slope)
        else:
            # Gumbel's copula is exp(-norm), with norm the theta-norm of (-ln u, -ln v).
            x, y = np.log(-np.log(u)), np.log(-np.log(v))
            log_norm = np.logaddexp(theta * x, theta * y) / theta
            result = (theta - 1) * (x + y - 2 * log_norm) - np.exp(log_norm) - np.log(u * v)
            result += np.log1p((theta - 1) * np.exp(-log_norm))
        return np.asarray(result)

    def conditional(self, u: Array, v: Array) -> Array:
        """Return P(U <= u | V = v), which is dC/dv."""
        probability = self._unrotated_conditional(*self._unrotate(u, v))
        probability = np.clip(1 - probability if self._reverses_u else probability, 0, 1)
        # The ends are set exactly, since `_unrotate` moved them inwards.
        return np.where(u <= 0, 0.0, np.where(u >= 1, 1.0, probability))

    def _unrotated_conditional(self, u: Array, v: Array) -> Array:
        theta = self.theta
        if self.family == "gaussian":
            score = (special.ndtri(u) - theta * special.ndtri(v)) / np.sqrt(1 - theta**2)
            probability = special.ndtr(score)
        elif self.family == "clayton":
            log_sum = _clayton_log_sum(u, v, theta)
            probability = np.exp(-(1 + theta) * np.log(v) - (1 + 1 / theta) * log_sum)
        elif self.family == "frank":
            probability = special.expit(_frank_log_odds(u, v, theta))
        else:
            x, y = np.log(-np.log(u)), np.log(-np.log(v))
            log_norm = np.logaddexp(theta * x, theta * y) / theta
            probability = np.exp((theta - 1) * (y - log_norm) - np.exp(log_norm) - np.log(v))
        return np.asarray(probability)

    def inverse(self, probability: Array, v: Array) -> Array:
        """Return the u at which `conditional` equals `probability`."""
        probability, v = self._unrotate(probability, v)
        theta = self.theta
        if self.family == "gaussian":
            score = special.ndtri(probability) * np.sqrt(1 - theta**2) + theta * special.ndtri(v)
            u = special.ndtr(score)
        elif self.family == "clayton":
            # This is ln(u**-theta - 1).
            log_excess = np.log(np.expm1(-theta / (1 + theta) * np.log(probability)))
            log_excess = log_excess - theta * np.log(v)
            u = np.exp(-np.logaddexp(0, log_excess) / theta)
        elif self.family == "frank":
            log_odds = special.logit(probability) + theta * v
            u = (np.logaddexp(0, log_odds) - np.logaddexp(0, log_odds - theta)) / theta
        else:
            # Gumbel's norm solves norm + k ln(norm) = constant, as Wright's omega function does.
            y = -np.log(v)
            k = theta - 1
            norm = k * special.wrightomega((y - np.log(probability)) / k + np.log(y / k))
            u = np.exp(-norm * np.abs(np.expm1(theta * np.log(y / norm))) ** (1 / theta))
        return np.asarray(1 - u if self._reverses_u else u)


def fit_family(family: str, u: Array, v: Array, rotation: int | None = None) -> Copula:
    """Fit by maximum likelihood. The rotation is fitted too, unless it is given."""
    rotations = _candidate_rotations(family, u, v) if rotation is None else (rotation,)
    fits = [_fit_strength(family, u, v, candidate) for candidate in rotations]
    best, _ = min(fits, key=lambda fit: fit[1])
    return best


def _candidate_rotations(family: str, u: Array, v: Array) -> tuple[int, ...]:
    """Return the distinct rotations whose dependence has the same sign as the sample's."""
    is_positive = np.mean((u - 0.5) * (v - 0.5)) >= 0
    if family in _ASYMMETRIC:
        return (0, 180) if is_positive else (90, 270)
    return (0,) if is_positive else (90,)


def _fit_strength(family: str, u: Array, v: Array, rotation: int) -> tuple[Copula, float]:
    """Return the best copula with this rotation, and its mean negative log likelihood."""
    best = optimize.minimize_scalar(
        lambda strength: -Copula(family, strength, rotation).log_density(u, v).mean(),
        bounds=(-6, _max_strength(family)),
        options={"xatol": 1e-4},
    )
    return Copula(family, float(best.x), rotation), float(best.fun)
