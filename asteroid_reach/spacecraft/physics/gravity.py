"""Spherical-harmonic gravity. The potential is U = +GM/ρ + ..., and the acceleration is +∇U.

The field is a sum of solid harmonics. Cunningham's recursion computes them from x, y and z alone, so there is no
singularity at the poles. The derivative of a solid harmonic is a sum of harmonics of the next degree. The acceleration
and its gradient therefore use the same basis as the potential, with different coefficients.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from scipy.special import eval_legendre, gammaln

from asteroid_reach.errors import InputError, checked

GRAVITATIONAL_CONSTANT = 6.67430e-11  # m³/(kg s²), CODATA 2018


@checked
@dataclasses.dataclass(frozen=True, eq=False)
class Gravity:
    """A gravity field in the body-fixed frame, as a series of spherical harmonics. `Gravity(gm)` is a point mass.

    Attributes:
        gm: The gravitational parameter GM, in m³/s².
        radius: The reference radius of the coefficients, in m.
        coefficients: The coefficients C and S, as `[2, degree + 1, degree + 1]`. The first index is 0 for C and 1 for
            S, the second is the degree, and the third is the order. They are 4π-normalised and omit the Condon-Shortley
            phase, which is the default in pyshtools. C₀₀ must be 1.
    """

    gm: float
    radius: float = 1.0
    coefficients: np.ndarray = dataclasses.field(default_factory=lambda: np.array([[[1.0]], [[0.0]]]), repr=False)

    def __post_init__(self) -> None:
        table = np.array(self.coefficients, dtype=float)
        for name in ("gm", "radius"):
            if not 0 < getattr(self, name) < np.inf:
                raise InputError(
                    f"gravity {name}: {getattr(self, name)} is impossible. Give a positive value in SI units."
                )
        if table.ndim != 3 or table.shape != (2, table.shape[1], table.shape[1]) or not table.size:
            raise InputError(f"gravity coefficients: the shape is {table.shape}. Give [2, degree + 1, degree + 1].")
        if not np.isfinite(table).all() or np.triu(table, 1).any():
            raise InputError(
                "gravity coefficients: an entry is not finite, or has an order above its degree. "
                "Give finite numbers, indexed as [C or S, degree, order]."
            )
        if abs(table[0, 0, 0] - 1) > 1e-6:
            raise InputError(f"gravity coefficients: C00 is {table[0, 0, 0]:g}. Set it to 1, because gm sets the mass.")
        table[1, :, 0] = 0
        table.flags.writeable = False
        object.__setattr__(self, "coefficients", table)

    @classmethod
    def from_unnormalised(cls, gm: float, radius: float, coefficients: Any) -> "Gravity":
        """Builds a gravity field from unnormalised coefficients.

        Args:
            gm: The gravitational parameter GM, in m³/s².
            radius: The reference radius of the coefficients, in m.
            coefficients: The unnormalised C and S as `[2, degree + 1, degree + 1]`, indexed as in `Gravity`.
        """
        table = cls(gm, radius, coefficients).coefficients
        with np.errstate(divide="ignore", over="ignore"):
            magnitude = np.exp(np.log(np.abs(table)) - _log_norms(table.shape[1]))
        return cls(gm, radius, np.sign(table) * magnitude)

    @property
    def degree(self) -> int:
        """The highest degree of the series. It is 0 for a point mass."""
        return self.coefficients.shape[1] - 1

    def potential(self, position: Any) -> jax.Array:
        """Returns the potential U in m²/s² at a body-fixed `position[3]` in m. For a point mass, U is +GM/ρ."""
        return self.series.potential(jnp.asarray(position, float))

    def acceleration(self, position: Any) -> jax.Array:
        """Returns the gravitational acceleration ∇U, as `[3]` in m/s², at a body-fixed `position[3]` in m."""
        return self.series.acceleration(jnp.asarray(position, float))

    @property
    def series(self) -> "Series":
        """The field as a JAX pytree, which can be passed to a jitted function.

        The pytree has the same `potential` and `acceleration` methods as this class.
        """
        # The arrays are copied because JAX caches an array in the precision of its first use, and the package uses both
        # single and double precision.
        return jax.tree.map(np.array, self._series)

    @functools.cached_property
    def _series(self) -> "Series":
        size = self.degree + 3
        potential = np.zeros((size, size), complex)
        potential[:-2, :-2] = (self.coefficients[0] - 1j * self.coefficients[1]) * self.gm / self.radius
        first = _differentiate(potential) / self.radius
        second = np.array([_differentiate(row) for row in first]) / self.radius
        tables = (np.stack([t.real, -t.imag], -2) for t in (potential, first, second))
        return Series(np.float64(self.radius), *tables)


def pull_by_degree(gravity: Gravity, radius: float) -> np.ndarray:
    """Returns a bound on the acceleration of each degree at `radius`, as a fraction of GM/ρ²."""
    n = np.arange(gravity.degree + 1)
    with np.errstate(over="ignore", invalid="ignore"):
        reach = (gravity.radius / radius) ** n * (n + 1) * np.sqrt(2 * n + 1)
        return np.nan_to_num(np.linalg.norm(gravity.coefficients, axis=(0, 2)) * reach)


def truncated(gravity: Gravity, least_radius: float, relative_error: float) -> Gravity:
    """Returns the field without its negligible high degrees.

    At `least_radius` and beyond, the dropped degrees together accelerate by less than `relative_error` × GM/ρ².
    """
    pull = pull_by_degree(gravity, least_radius)
    kept = max(1, int(np.sum(np.cumsum(pull[::-1])[::-1] > relative_error)))
    return to_degree(gravity, kept - 1)


@functools.lru_cache(8)
def to_degree(gravity: Gravity, degree: int) -> Gravity:
    """Returns the field up to `degree`. The result is cached, so that each new start reuses its tables."""
    return Gravity(gravity.gm, gravity.radius, gravity.coefficients[:, : degree + 1, : degree + 1])


def zonal(gravity: Gravity) -> Gravity:
    """Returns the field averaged over longitude."""
    return Gravity(gravity.gm, gravity.radius, gravity.coefficients * (np.arange(gravity.degree + 1) == 0))


def round_plane(gravity: Gravity, cos_inclination: float) -> Gravity:
    """Returns the field averaged over the body's spin and around an inclined plane.

    The result is a zonal field whose equator is that plane.
    """
    factors = eval_legendre(np.arange(gravity.degree + 1), cos_inclination)  # By the addition theorem.
    return Gravity(gravity.gm, gravity.radius, zonal(gravity).coefficients * factors[:, None])


def oblateness(gravity: Gravity) -> float:
    """Returns J₂R², in m²."""
    return -float(gravity.coefficients[0, 2, 0] * np.sqrt(5)) * gravity.radius**2 if gravity.degree >= 2 else 0.0


def outermost_radius(gravity: Gravity) -> float:
    """Returns a generous estimate of how far the body extends, in m.

    The reference radius is a convention, and usually the mean radius. A uniform ellipsoid with the same terms of degree
    2 has a² = c² + 5R²(2 C₂₂ − C₂₀), unnormalised. A body with lobes extends further, so its excess over R is doubled.
    Another 2% allows for mountains.
    """
    sectoral = np.hypot(*gravity.coefficients[:, 2, 2]) * np.sqrt(5 / 12) if gravity.degree >= 2 else 0.0
    stretch = 2 * sectoral + abs(oblateness(gravity)) / gravity.radius**2
    return float(gravity.radius * (1.02 + 2 * (np.sqrt(1 + 5 * stretch) - 1)))


def varies_with_longitude(gravity: Gravity) -> bool:
    """Returns whether the field depends on longitude."""
    return bool(gravity.coefficients[:, :, 1:].any())


def keeps_plane(gravity: Gravity) -> bool:
    """Returns whether the field is symmetric about the equator, so that an equatorial flight stays in that plane."""
    degree, order = np.indices(gravity.coefficients.shape[1:])
    return not gravity.coefficients[:, (degree + order) % 2 == 1].any()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Series:
    """The potential U and its derivatives, as weights of the exterior solid harmonics.

    `zeroth`, `first` and `second` hold the weights of U, ∇U and ∇∇U, as `[..., degree, cosine or sine, order]`.
    `potential` uses `zeroth`, and `acceleration` uses `first`. Each can be differentiated with respect to its weights
    and to `radius`. The derivative of `acceleration` with respect to position uses `second`, so all three must describe
    the same field.
    """

    radius: Any
    zeroth: Any
    first: Any
    second: Any

    def trimmed(self) -> "Series":
        """Returns the series without the high orders whose weights are all zero. In a zonal field, most are."""
        orders = 1 + np.flatnonzero(np.any(self.second, (0, 1, 2, 3)))[-1]
        return Series(self.radius, self.zeroth[..., :orders], self.first[..., :orders], self.second[..., :orders])

    def potential(self, position: jax.Array) -> jax.Array:
        """Returns U at a position `[3]`."""
        return _exterior_sum(self.zeroth, position / self.radius)

    def acceleration(self, position: jax.Array) -> jax.Array:
        """Returns ∇U at a position `[3]`."""
        return _acceleration(self, position)


@jax.custom_jvp
def _acceleration(series: Series, position: jax.Array) -> jax.Array:
    return _exterior_sum(series.first, position / series.radius)


@functools.partial(_acceleration.defjvp, symbolic_zeros=True)
def _acceleration_jvp(primals: tuple[Series, jax.Array], tangents: tuple[Series, Any]) -> tuple[Any, Any]:
    """Differentiates the acceleration. Most callers vary only the position, so symbolic zeros skip the other terms."""
    (series, position), (series_change, displacement) = primals, tangents
    scaled = position / series.radius
    sums = _exterior_sum(jnp.concatenate([series.first[None], series.second]), scaled)
    acceleration, gradient = sums[0], sums[1:]
    terms = []
    if not isinstance(displacement, SymbolicZero):
        terms.append(gradient @ displacement)
    if not isinstance(series_change.radius, SymbolicZero):
        terms.append(-(gradient @ scaled) * series_change.radius)
    if not isinstance(series_change.first, SymbolicZero):
        terms.append(_exterior_sum(series_change.first, scaled))
    return acceleration, functools.reduce(jnp.add, terms) if terms else jnp.zeros_like(acceleration)


def _exterior_sum(weights: Any, position: jax.Array) -> jax.Array:
    """Returns the weighted sum of the exterior solid harmonics at `position`.

    It adds one degree at a time, because the stock solver evaluates it at every node at once, and storing the whole
    basis would take kilobytes per node.
    """
    # Inversion in the reference sphere turns interior harmonics into exterior ones.
    inverse_square = 1 / jnp.sum(position**2)
    rows, factors = _seed(weights.shape[-3], weights.shape[-1], position.dtype)

    def add_degree(carry: tuple[Any, Any], inputs: tuple[Any, Any]) -> tuple[tuple[Any, Any], None]:
        (rows, total), (factors, weights) = carry, inputs
        following = _next_degree(position * inverse_square, rows, factors)[0]
        return (following, total + jnp.sum(weights * rows[1], (-2, -1))), None

    by_degree = jnp.moveaxis(jnp.asarray(weights, position.dtype), -3, 0)
    (_, total), _ = jax.lax.scan(
        add_degree, (rows, jnp.zeros(weights.shape[:-3], position.dtype)), (factors, by_degree)
    )
    return jnp.sqrt(inverse_square) * total


def solid_harmonics(position: jax.Array, size: int) -> jax.Array:
    """Returns ρⁿ P̄ₙₘ(sin ψ) (cos mθ, sin mθ) as `[n, cosine or sine, m]`, for n and m below `size`."""
    return jax.lax.scan(functools.partial(_next_degree, position), *_seed(size, size, position.dtype))[1]


def _seed(degrees: int, orders: int, dtype: Any) -> tuple[Any, Any]:
    """Returns the harmonics of degrees −1 and 0, and the recursion's factors."""
    first = jnp.zeros((2, orders), dtype).at[0, 0].set(1.0)
    return (jnp.zeros_like(first), first), tuple(jnp.asarray(f[:, :orders], dtype) for f in _recursion(degrees))


def _next_degree(position: jax.Array, rows: tuple[Any, Any], factors: Any) -> tuple[tuple[Any, Any], Any]:
    (x, y, z), (before, last) = position, rows
    cosine, sine = jnp.roll(last, 1, axis=1)
    turned = jnp.stack([x * cosine - y * sine, x * sine + y * cosine])
    return (last, factors[0] * z * last - factors[1] * (x * x + y * y + z * z) * before + factors[2] * turned), last


def _recursion(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Returns the recursion's factors for degrees n = 1 ... size.

    The three arrays multiply the harmonic of degree n − 1, that of degree n − 2, and the previous diagonal harmonic.
    """
    n, m = np.arange(1.0, size + 1)[:, None], np.arange(size)
    span = np.where(m < n, (n - m) * (n + m), np.inf)
    from_last = np.sqrt((2 * n + 1) * (2 * n - 1) / span)
    from_before = np.sqrt(np.abs((2 * n + 1) * (n + m - 1) * (n - m - 1) / (2 * n - 3)) / span)
    return from_last, from_before, (m == n) * np.sqrt((2 * n + 1) / (2 * n) * np.where(n == 1, 2, 1))


def _log_norms(size: int) -> np.ndarray:
    """Returns log(P̄ₙₘ/Pₙₘ) as `[n, m]`. The entries above the diagonal have no meaning."""
    n, m = np.indices((size, size))
    return (np.log((2 - (m == 0)) * (2 * n + 1)) + gammaln(np.abs(n - m) + 1) - gammaln(n + m + 1)) / 2


def _differentiate(weights: np.ndarray) -> np.ndarray:
    """Returns the weights of ∂f/∂x, ∂f/∂y and ∂f/∂z, given the weights K of f = Re Σ KₙₘVₙₘ.

    The Vₙₘ are the exterior solid harmonics.
    """
    norms = _log_norms(len(weights))
    n, m = np.tril_indices(len(weights) - 1)
    k = np.where(m == 0, weights[n, m].real, weights[n, m])
    up = k * np.exp(norms[n, m] - norms[n + 1, m + 1]) * np.where(m == 0, 1, 1 / 2)
    down = (k * np.exp(norms[n, m] - norms[n + 1, np.abs(m - 1)]) * (n - m + 2) * (n - m + 1) / 2)[m > 0]
    result = np.zeros((3, *weights.shape), complex)
    result[:2, n + 1, m + 1] = -up, 1j * up
    result[:2, n[m > 0] + 1, m[m > 0] - 1] += np.array([down, 1j * down])
    result[2, n + 1, m] = -k * np.exp(norms[n, m] - norms[n + 1, m]) * (n - m + 1)
    return result
