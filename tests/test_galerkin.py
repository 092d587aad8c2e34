"""G1 to G4."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.problems import COLD_ENDS, close

S8 = fem.Heat((0, 1), source=-1.0, left=fem.Dirichlet(0.0), right=fem.Neumann(1.0))
PI = np.pi


def sines(*multiples):
    return [lambda x, n=n: jnp.sin(n * PI * x) for n in multiples]


def test_g1_and_its_derivative():
    def coefficients(k):
        rod = fem.Heat((0, 1), conductivity=k, source=1.0, **COLD_ENDS)
        return fem.galerkin(rod, sines(1, 2, 3)).coefficients

    expected = np.array([4, 0, 4 / 27]) / PI**3
    close(jax.jvp(coefficients, (1.0,), (1.0,)), [expected, -expected], 1e-14)


def test_g2():
    rod = fem.Heat((0, 1), reaction=-1.0, source=lambda x: x, **COLD_ENDS)
    close(fem.galerkin(rod, [lambda x: x * (1 - x)]).coefficients, 5 / 18, 1e-14)


def test_g3_and_g4():
    close(fem.galerkin(S8, [lambda x: x]).coefficients, 0.5, 1e-14)
    coefficients, energy, u = fem.galerkin(S8, [lambda x: x, lambda x: x**2])
    close([*coefficients, energy, u(0.6)], [0, 0.5, -1 / 6, 0.18], 1e-13)
    expected = [8 * (1 - 2 / PI) / PI**2, -8 * (1 + 2 / (3 * PI)) / (9 * PI**2)]
    close(fem.galerkin(S8, sines(0.5, 1.5)).coefficients, expected, 1e-14)


def test_hats_give_the_finite_element_answer_of_s5():
    ends = {"left": fem.Robin(100.0, 400.0), "right": fem.Dirichlet(39.18)}
    wall = fem.Heat((0, 0.1), conductivity=lambda x: 40 + 200 * x, **ends)
    hats = [lambda x, at=at: jnp.maximum(0, 1 - jnp.abs(x - at) / 0.05) for at in (0, 0.05)]
    close(fem.galerkin(wall, hats, kinks=[0.05])([0, 0.05]), [99.82202, 66.46891], 1e-5)


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (lambda x: 2 * x, "linearly dependent"),
        (lambda x: 2 + x, r"basis\[1\] is 2 at x = 0"),
        (lambda x: jnp.minimum(x**2, 0.3), "List in `kinks`"),
    ],
)
def test_bad_bases(second, message):
    with pytest.raises(ValueError, match=message):
        fem.galerkin(S8, [lambda x: x, second])
