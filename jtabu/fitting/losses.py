"""SciPy's robust losses, as changes to the residuals: the sum of the squares of the changed ones is the loss."""

from typing import NamedTuple

import numpy as np

from jtabu.base import checks
from jtabu.base.aliases import AnyArray, Unchecked
from jtabu.solvers.least_squares.triangles import namespace

NAMES = ("linear", "soft_l1", "huber", "cauchy", "arctan")


class Loss(NamedTuple):
    """A function rho(z) of z = (residual / scale)²."""

    name: str
    scale: float

    @property
    def is_robust(self) -> bool:
        return self.name != "linear"

    def shrinkage(self, residuals: AnyArray) -> AnyArray:
        """The factor for each residual: the root of rho(z) / z."""
        xp = namespace(residuals)
        z = xp.maximum((residuals / self.scale) ** 2, 1 if self.name == "huber" else 1e-16)
        if self.name == "soft_l1":
            return xp.sqrt(2 / (xp.sqrt(1 + z) + 1))
        rho = 2 * xp.sqrt(z) - 1 if self.name == "huber" else xp.log1p(z) if self.name == "cauchy" else xp.arctan(z)
        return xp.sqrt(rho / z)

    def softened(self, residuals: AnyArray) -> AnyArray:
        return residuals * self.shrinkage(residuals) if self.is_robust else residuals

    def weights(self, residuals: np.ndarray) -> np.ndarray:
        """How much each point counts: rho'(z)."""
        z = (residuals / self.scale) ** 2
        if self.name in ("soft_l1", "huber"):
            return (1 + z if self.name == "soft_l1" else np.maximum(z, 1)) ** -0.5
        return 1 / (1 + z if self.name == "cauchy" else 1 + z**2)

    def curvatures(self, residuals: np.ndarray) -> np.ndarray:
        """The slope of weight times residual: rho'(z) + 2 z rho''(z)."""
        weights = self.weights(residuals)
        if self.name in ("soft_l1", "huber"):
            return weights**3 if self.name == "soft_l1" else 1.0 * (weights == 1)
        return weights * (2 * weights - 1 if self.name == "cauchy" else 4 * weights - 3)


def read_loss(loss: Unchecked, f_scale: Unchecked) -> Loss:
    return Loss(checks.one_of(*NAMES)("loss", loss), checks.positive("f_scale", f_scale))
