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


def bump(x):
    return jnp.exp(-(((x - 0.6129) / 1e-4) ** 2)) / (1e-4 * np.sqrt(PI))


def first_sine(kinks=(), **fields):
    """Its coefficient is ∫ source sin πx dx / ∫ conductivity π² cos² πx dx."""
    return fem.galerkin(fem.Heat((0, 1), **fields, **COLD_ENDS), sines(1), kinks=kinks)[0][0]


def heated_up_to(s):
    return 2 * (1 - np.cos(PI * s)) / PI**3


@pytest.mark.slow
def test_the_quadrature_follows_the_fields():
    close(first_sine(source=lambda x: x < 0.41), heated_up_to(0.41), 1e-13)
    smeared = np.exp(-((PI * 1e-4) ** 2) / 4)
    close(first_sine(source=bump), 2 * np.sin(0.6129 * PI) * smeared / PI**2, 1e-10)
    stiffness = PI**2 * (0.5 + 0.41 / 2 + np.sin(0.82 * PI) / (4 * PI))
    close(first_sine(source=1.0, conductivity=lambda x: 1 + (x < 0.41)), 2 / PI / stiffness, 1e-13)


@pytest.mark.slow
def test_a_transformed_quadrature_is_right_or_warns():
    def heater(s, kinks):
        return first_sine(source=lambda x: x < s, kinks=kinks)

    expected = heated_up_to(0.41), 2 * np.sin(0.41 * PI) / PI**2
    close(jax.value_and_grad(lambda s: heater(s, [s]))(0.41), expected, 1e-13)
    with pytest.warns(UserWarning, match="source jumps at x = 0.41.*`kinks`"):
        jax.grad(lambda s: heater(s, [0.41]))(0.41)
    with pytest.warns(UserWarning, match="source cannot be integrated accurately.*`kinks`"):
        jax.jit(lambda s: heater(s, []))(0.41).block_until_ready()
    with pytest.warns(UserWarning, match="source changes faster than the points.* x = 0.61"):
        jax.grad(lambda q: first_sine(source=lambda x: q * bump(x)))(1.0)
