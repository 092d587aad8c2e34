"""N5, N6 and a manufactured system, through pdepe."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.problems import close, differences, orders

X, T = np.linspace(0, 1, 81), np.linspace(0, 2, 5)


def n5(capacity=np.pi**2, t=T, growth=0.0, **options):
    def ends(xl, ul, xr, ur, t):
        return ul, 0, jnp.pi * jnp.exp(-t), 1

    def equation(x, t, u, dudx):
        return capacity, dudx, growth * u**2

    return fem.pdepe(0, equation, lambda x: jnp.sin(jnp.pi * x), ends, X, t, **options)


def test_n5_with_values_and_slopes_between_nodes():
    u, x = n5(), np.array([0.0, 0.33, 1.0])
    close(u[..., 0], np.outer(np.exp(-T), np.sin(np.pi * X)), 1e-3)
    value, slope = fem.pdeval(0, X, u[2, :, 0], x)
    close(value, np.sin(np.pi * x) / np.e, 1e-3)
    close(slope, np.pi * np.cos(np.pi * x) / np.e, 3e-3)


@pytest.mark.slow
def test_a_batch_with_gradients_in_which_one_member_fails():
    """With one free node, u′ = −8 k u."""

    def middle(p):
        def ends(xl, ul, xr, ur, t):
            return ul, 0, ur, 0

        mesh, times = [0, 0.5, 1], jnp.array([0, p[1]])
        options = {"rtol": 1e-9, "atol": 1e-12, "throw": False, "max_steps": 400}
        u = fem.pdepe(
            0, lambda x, t, u, ux: (1, p[0] * ux, 0), lambda x: 1, ends, mesh, times, **options
        )
        return u[-1, 1, 0]

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(middle)))(np.array([[0.5, 0.25], [-1, 1]]))
    close([values[0], *slopes[0]], np.array([1, -2, -4]) / np.e, 1e-7)
    assert np.isnan(values[1]) and not slopes[1].any()


@pytest.mark.heavy
def test_n6_trapping():
    def equation(x, t, u, dudx):
        trapped = 1e15 * (0.1 - u[1]) * u[0] - 1e13 * np.exp(-0.1) * u[1]
        return [1, 1], [dudx[0], 0], [-trapped, trapped]

    def ends(xl, ul, xr, ur, t):
        return [ul[0] - 1e-4, 0], [0, 1], [ur[0], 0], [0, 1]

    t, n = np.r_[0, np.linspace(0.4, 3, 27)], np.arange(1, 40)[:, None]
    u = fem.pdepe(0, equation, lambda x: [0, 0], ends, np.linspace(0, 1, 101), t)
    expected = 1 + 2 * np.sum((-1.0) ** n * np.exp(-((n * np.pi) ** 2) * 0.0838 * t[1:]), axis=0)
    outflow = u[1:, -2, 0] / 0.01 / 1e-4
    assert np.sqrt(np.mean((outflow - expected) ** 2)) < 0.01 * expected.mean()


def exact(x, t):
    return jnp.array([jnp.exp(-t) * jnp.cos(x), 2 + x**2 * jnp.sin(t + 1), jnp.cos(x**2 + t)])


def terms(x, u, dudx):
    """The first is nonlinear, the second has c = 0, and the third does not diffuse."""
    flux = jnp.array([u[1] * dudx[0] + dudx[1] / 4, dudx[1], 0])
    return (
        jnp.array([1 + u[2] ** 2, 0, 1]),
        flux,
        jnp.array([u[1] * u[2], u[0] - u[1], -u[0] * u[2]]),
    )


@pytest.mark.parametrize(("m", "start"), [(0, 0.0), (1, 0.3), (2, 0.0)])
@pytest.mark.slow
def test_a_manufactured_system_is_second_order(m, start):
    def true(x, t):
        return terms(x, exact(x, t), jax.jacfwd(exact)(x, t))

    def equation(x, t, u, dudx):
        (c, f, s), (true_c, _, true_s) = terms(x, u, dudx), true(x, t)
        spread = jax.jacfwd(lambda x: x**m * true(x, t)[1])(x) / x**m
        return c, f, s + true_c * jax.jacfwd(exact, 1)(x, t) - spread - true_s

    def ends(xl, ul, xr, ur, t):
        held = jnp.array([1.0, 1.0, 0.0])
        return -true(xl, t)[1], jnp.ones(3), held * (ur - exact(xr, t)), 1 - held

    def error(mesh):
        wrong = jnp.array([0, 5, 0])  # the second has no initial value of its own
        u = fem.pdepe(m, equation, lambda x: exact(x, 0) + wrong, ends, mesh, [0, 1], rtol=1e-7)
        return np.abs(u - np.stack([exact(mesh, t).T for t in (0, 1)])).max(axis=(0, 1))

    errors = error(start + np.linspace(0, 1, 21))
    assert errors.max() < 2e-3
    if m == 2:
        close(orders(np.c_[errors, error(np.linspace(0, 1, 41))]), 2, 0.15)


def bad(equation=lambda x, t, u, dudx: (1, dudx, 0), ends=lambda *a: (a[1], 0, a[3], 0), x=X):
    return fem.pdepe(0, equation, lambda x: x, ends, x, T)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: bad(lambda x, t, u, ux: (1, [ux, ux], 0)),
            r"f of shape \(2,\), but icfun gives 1",
        ),
        (lambda: bad(lambda x, t, u, ux: (1, ux)), "must return c, f, s"),
        (lambda: bad(lambda x, t, u, ux: (1, ux, np.exp(u))), "pdefun passes a traced value"),
        (lambda: bad(lambda x, t, u, ux: (1 if x < 0 else 2, ux, 0)), "pdefun uses `if`"),
        (lambda: bad(lambda x, t, u, ux: (1, ux, u[1])), "index 1 .* 1 component"),
        (
            lambda: bad(ends=lambda *a: (a[1] - a[3], 0, a[3], 0)),
            "one end depend on u at the other",
        ),
        (lambda: bad(x=X[::-1]), "xmesh must be finite and strictly increasing"),
        (lambda: n5(-1.0), "diffusivity of component 0 is negative"),
        (lambda: n5(growth=100.0), "blow"),
    ],
    ids=range(9),
)
def test_bad_systems(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.slow
def test_both_modes_of_derivative_with_every_kind_of_component():
    """One diffuses, one has c = 0, one has no flux, and one has neither. A sine stays a sine."""

    def found(p):
        capacity, k, coupling, decay, size, length = p[:6]

        def equation(x, t, u, dudx):
            sources = [-coupling * u[1], u[0], u[0] - decay * u[2], jnp.exp(u[3]) - 1 - u[0]]
            return [capacity, 0, 1, 0], [k * dudx[0], dudx[1], 0, 0], sources

        def ends(xl, ul, xr, ur, t):
            return [ul[0], ul[1], 0, 0], [0, 0, 1, 1], [ur[0], ur[1], 0, 0], [0, 0, 1, 1]

        def initial(x):
            return [size * jnp.sin(jnp.pi * x / length), 0, 0, 0]

        mesh = length * np.linspace(0, 1, 9)
        return fem.pdepe(0, equation, initial, ends, mesh, p[6:], rtol=1e-8, atol=1e-10)[:, 4]

    def expected(p):
        (capacity, k, coupling, decay, size, length), t = p[:6], p[6:] - p[6]
        bend = (16 / length * np.sin(np.pi / 16)) ** 2  # of that sine, in second differences
        rate = (k * bend + coupling / bend) / capacity
        u = size * np.exp(-rate * t)
        return np.c_[u, u / bend, (u - size * np.exp(-decay * t)) / (decay - rate), np.log1p(u)]

    p = np.array([2.0, 0.7, 3.0, 5.0, 1.5, 1.3, 0.1, 0.4, 1.0])
    for mode in (jax.jacfwd, jax.jacrev):
        close(jax.jit(mode(found))(p), differences(expected, p), 1e-6)
