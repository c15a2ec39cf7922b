"""The algebras of the papers."""

from dataclasses import dataclass

import numpy as np

from lipgraph.algebra.base import Algebra, Array, PsiAlgebra


@dataclass(frozen=True)
class _Fixed(Algebra):
    """An algebra with no parameters. They share one dataclass, since each would add a millisecond to start-up."""


class Patrascu(_Fixed):
    """phi = artanh v on (-1, 1). Patrascu and Buzuloiu, 2002."""

    name = "patrascu"
    black, white = -1.0, 1.0

    def phi(self, v: Array) -> Array:
        return np.arctanh(v)

    def phi_inv(self, z: Array) -> Array:
        return np.tanh(z)


class LogRatio(_Fixed):
    """phi = ln((1 - v) / v) on (0, 1). Deng and Cahill, after Shvayster and Peleg."""

    name = "log_ratio"
    black, white = 0.0, 1.0

    def phi(self, v: Array) -> Array:
        return np.log((1 - v) / v)

    def phi_inv(self, z: Array) -> Array:
        with np.errstate(over="ignore"):
            return 1 / (1 + np.exp(z))


class JourlinPinoli(_Fixed):
    """phi = -ln(1 - v), the classical LIP model; E extends below 0. Jourlin and Pinoli, 1988."""

    name = "jourlin_pinoli"
    black, white = 0.0, 1.0

    def phi(self, v: Array) -> Array:
        return -np.log(1 - v)

    def phi_inv(self, z: Array) -> Array:
        return 1 - np.exp(-z)


@dataclass(frozen=True)
class Vorobel(PsiAlgebra):
    """phi = -sign(v) ln(1 - |v|^p) on (-1, 1); p = 1 is the symmetric LIP model. Vorobel, 2009."""

    name = "vorobel"
    p: float = 1.0

    def __post_init__(self) -> None:
        if not 0.05 <= self.p <= 20:
            raise ValueError("p must be from 0.05 to 20")

    def psi(self, x: Array) -> Array:
        return x**self.p

    def psi_inv(self, y: Array) -> Array:
        return y ** (1 / self.p)


class Homomorphic(_Fixed):
    """phi = ln v, which turns products of light and reflectance into sums; E extends above 1. Stockham, 1972."""

    name = "homomorphic"
    black, white = 0.0, 1.0

    def phi(self, v: Array) -> Array:
        return np.log(v)

    def phi_inv(self, z: Array) -> Array:
        return np.exp(z)


class Linear(_Fixed):
    """phi = v: ordinary arithmetic, which clips. The baseline."""

    name = "linear"
    black, white = 0.0, 1.0

    def phi(self, v: Array) -> Array:
        return v

    def phi_inv(self, z: Array) -> Array:
        return z


ALGEBRAS = (Patrascu, LogRatio, JourlinPinoli, Vorobel, Homomorphic, Linear)
