"""Total variation summed axis by axis, so that depth can be weighted on its own."""

from ...physics.settings import Positive
from .tv import TotalVariation


class AnisotropicTotalVariation(TotalVariation):
    axis_weights: tuple[Positive, Positive, Positive] = (1.0, 1.0, 1.0)  # x, y, z

    def _axis_weights(self) -> tuple[float, ...]:
        return self.axis_weights


PLUGIN = AnisotropicTotalVariation
