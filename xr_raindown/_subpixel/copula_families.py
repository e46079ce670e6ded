"""One-parameter copulas: density, conditional distribution and its inverse, with rotations."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from xr_raindown._core.types import Array

PARAMETRIC = ("gaussian", "gumbel", "clayton", "frank")
_EDGE = 1e-12


def _inside(chance: Array) -> Array:
    return np.asarray(np.clip(chance, _EDGE, 1 - _EDGE), np.float64)


def _log_sum(u: Array, v: Array, theta: float) -> Array:
    """Return Clayton's ln(u**-theta + v**-theta - 1) without overflow."""
    both = np.logaddexp(-theta * np.log(u), -theta * np.log(v))
    return np.asarray(both + np.log1p(-np.exp(-both)))


def _frank_odds(u: Array, v: Array, theta: float) -> Array:
    """Return the log odds of Frank's conditional distribution."""
    return np.asarray(theta * (u - v) + np.log(np.expm1(-theta * u) / np.expm1(-theta * (1 - u))))


@dataclass(frozen=True)
class Copula:
    """A family with positive dependence, turned by 0, 90, 180 or 270 degrees.

    `strength` is the parameter on a scale that covers all numbers. 90 degrees reverses u,
    270 reverses v, and 180 both.
    """

    family: str
    strength: float
    rotation: int = 0

    @property
    def theta(self) -> float:
        """The parameter as it is usually written."""
        size = float(np.exp(np.clip(self.strength, -8, 2 if self.family == "gaussian" else 5)))
        return {"gaussian": float(np.tanh(size)), "gumbel": 1 + size}.get(self.family, size)

    @property
    def _flips_u(self) -> bool:
        return self.rotation in (90, 180)

    def _turned(self, u: Array, v: Array) -> tuple[Array, Array]:
        return _inside(1 - u if self._flips_u else u), _inside(1 - v if self.rotation >= 180 else v)

    def log_density(self, u: Array, v: Array) -> Array:
        (u, v), theta = self._turned(u, v), self.theta
        if self.family == "gaussian":
            x, y, rest = special.ndtri(u), special.ndtri(v), 1 - theta**2
            found = x * x / 2 - (x - theta * y) ** 2 / (2 * rest) - np.log(rest) / 2
        elif self.family == "clayton":
            found = np.log1p(theta) - (1 + theta) * np.log(u * v)
            found -= (2 + 1 / theta) * _log_sum(u, v, theta)
        elif self.family == "frank":
            odds = _frank_odds(u, v, theta)
            slope = theta * (1 + 1 / np.expm1(theta * u) + 1 / np.expm1(theta * (1 - u)))
            found = special.log_expit(odds) + special.log_expit(-odds) + np.log(slope)
        else:
            x, y = np.log(-np.log(u)), np.log(-np.log(v))
            norm = np.logaddexp(theta * x, theta * y) / theta
            found = (theta - 1) * (x + y - 2 * norm) - np.exp(norm) - np.log(u * v)
            found += np.log1p((theta - 1) * np.exp(-norm))
        return np.asarray(found)

    def conditional(self, u: Array, v: Array) -> Array:
        """Return P(U <= u | V = v), which is dC/dv."""
        (a, b), theta = self._turned(u, v), self.theta
        if self.family == "gaussian":
            found = special.ndtr(
                (special.ndtri(a) - theta * special.ndtri(b)) / np.sqrt(1 - theta**2)
            )
        elif self.family == "clayton":
            found = np.exp(-(1 + theta) * np.log(b) - (1 + 1 / theta) * _log_sum(a, b, theta))
        elif self.family == "frank":
            found = special.expit(_frank_odds(a, b, theta))
        else:
            y = np.log(-np.log(b))
            norm = np.logaddexp(theta * np.log(-np.log(a)), theta * y) / theta
            found = np.exp((theta - 1) * (y - norm) - np.exp(norm) - np.log(b))
        found = np.clip(1 - found if self._flips_u else found, 0, 1)
        return np.where(u <= 0, 0.0, np.where(u >= 1, 1.0, found))

    def inverse(self, chance: Array, v: Array) -> Array:
        """Return the u whose conditional chance is `chance`."""
        (p, b), theta = self._turned(chance, v), self.theta
        if self.family == "gaussian":
            found = special.ndtr(
                special.ndtri(p) * np.sqrt(1 - theta**2) + theta * special.ndtri(b)
            )
        elif self.family == "clayton":
            growth = np.log(np.expm1(-theta / (1 + theta) * np.log(p))) - theta * np.log(b)
            found = np.exp(-np.logaddexp(0, growth) / theta)
        elif self.family == "frank":
            odds = special.logit(p) + theta * b
            found = (np.logaddexp(0, odds) - np.logaddexp(0, odds - theta)) / theta
        else:
            y, bend = -np.log(b), theta - 1
            norm = bend * special.wrightomega((y - np.log(p)) / bend + np.log(y / bend))
            found = np.exp(-norm * np.abs(np.expm1(theta * np.log(y / norm))) ** (1 / theta))
        return np.asarray(1 - found if self._flips_u else found)


def fit_family(family: str, u: Array, v: Array, rotation: int | None = None) -> Copula:
    """Maximise the likelihood, over the rotations too unless one is given."""
    rotations = (0, 180) if np.mean((u - 0.5) * (v - 0.5)) >= 0 else (90, 270)
    turns = (
        [rotation] if rotation is not None else rotations[: 1 + (family in ("gumbel", "clayton"))]
    )
    trials = []
    for turn in turns:
        start = Copula(family, 0.0, turn)
        best = optimize.minimize_scalar(
            lambda value, start=start: -replace(start, strength=value).log_density(u, v).mean(),
            bounds=(-6, 2 if family == "gaussian" else 5),
            options={"xatol": 1e-4},
        )
        trials.append((float(best.fun), replace(start, strength=float(best.x))))
    return min(trials, key=lambda trial: trial[0])[1]
