"""Discs |d| ≤ r for a local solver, as the convex h = (|d|²/r − r)/2 ≤ 0.

With u = d/r:   dh = Re(u*·dd) − (|u|² + 1)/2·dr       d²h = |dd − u·dr|² / r
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hybridopf.arrays import Floats
from hybridopf.solvers.affine import Affine
from hybridopf.solvers.local.chain_rule import ComposedForms

_LEAST_RADIUS = 1e-6  # a step can overshoot a radius that varies


class Discs:
    """The derivatives are those at the x that was last evaluated."""

    def __init__(
        self, compose: Callable[[Affine], ComposedForms], forms: Affine, radii: Affine
    ) -> None:
        self.radius = radii.constant
        self.radii: ComposedForms | None = None  # most are constant, and are spared the work
        if radii.values.any():
            blank = replace(forms, values=np.zeros(len(forms.values)), constant=0 * radii.constant)
            forms, self.radii = forms + 0 * radii, compose(radii + blank)  # on one pattern
        self.forms = compose(forms)
        self.square_pattern = self.forms.square_pattern

    def retarget(self, forms: Affine, radii: Affine) -> bool:
        """Take other values in the same places. False if they do not fit."""
        if self.radii is not None or radii.values.any() or not self.forms.fits(forms):
            return False
        self.forms.update(forms)
        self.radius = radii.constant
        return True

    def evaluate(self, x: Floats) -> Floats:
        if self.radii is not None:
            self.radius = np.maximum(self.radii.at(x), _LEAST_RADIUS)
        self.use = self.forms.at(x) / self.radius  # u
        return (abs(self.use) ** 2 - 1) / 2 * self.radius

    def gradient(self, weights: Floats) -> Floats:
        gradient = self.forms.gradient(weights * self.use.conj()).real
        if self.radii is not None:
            gradient = gradient - self.radii.gradient(weights * self._by_radius)
        return gradient

    def change(self, dx: Floats) -> Floats:
        change = (self.use.conj() * self.forms.change(dx)).real
        return change if self.radii is None else change - self._by_radius * self.radii.change(dx)

    def curvature(self, dx_du: Floats, z: Floats, z_over_s: Floats) -> Floats:
        """z·d²h + (z/s)·dh², with dd turned so that its real part is radial."""
        forms, size, bend = self.forms, abs(self.use), z / self.radius
        turned = forms.jacobian(dx_du) * np.exp(-1j * np.angle(self.use))[forms.rows]
        across = forms.squares(turned.imag, bend)
        if self.radii is None:
            return across + forms.squares(turned.real, bend + z_over_s * size**2)
        size, dr = size[forms.rows], self.radii.jacobian(dx_du)
        dh = size * turned.real - self._by_radius[forms.rows] * dr
        return across + forms.squares(turned.real - size * dr, bend) + forms.squares(dh, z_over_s)

    @property
    def _by_radius(self) -> Floats:
        return (abs(self.use) ** 2 + 1) / 2
