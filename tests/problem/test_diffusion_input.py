"""Bad or unsupported uses of solubility, reservoirs, unbounded bodies, cycles and `response`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfem as fem
from tests.diffusion import bath, borehole, concrete_wall, membrane, migration, roof

INF, HELD = jnp.inf, fem.Dirichlet(1.0)


def solved(problem, **options):
    return fem.solve(
        problem, cells=4, **({} if problem.t_end is None else {"steps": 32}), **options
    )


def cycle(**ends):
    return solved(fem.Heat((0, 1), initial="periodic", t_end=1.0, **ends))


AT_ONCE = {
    "Only the last Layer can be infinite": lambda: fem.Layers(fem.Layer(INF), fem.Layer(1)),
    "only its right end can be infinite": lambda: fem.Heat((-INF, 0)),
    "it goes on from `initial`": lambda: fem.Heat((0, INF), right=HELD, initial=0, t_end=1),
    r"right=Dirichlet\(number\)": lambda: fem.Heat((0, INF), right=fem.Neumann(1)),
    "an unbounded body has one": lambda: fem.Heat((0, INF), periodic=True),
    "must store something": lambda: solved(fem.Heat(fem.Layer(INF, capacity=0))),
    "A Wave cannot be unbounded": lambda: fem.Wave((0, INF)),
    "solubility and initial are for Heat": lambda: fem.Wave(fem.Layer(1, solubility=2)),
    "only a Heat problem can have one": lambda: fem.Wave((0, 1), left=fem.Reservoir(1)),
    "Reservoir coefficient cannot depend on 'u'": lambda: fem.Reservoir(1, coefficient=lambda u: u),
    "Layer 2 has no initial": lambda: fem.Heat(
        fem.Layers(fem.Layer(1, initial=0), fem.Layer(1)), t_end=1
    ),
    "has an initial, but the problem has no t_end": lambda: solved(
        fem.Heat(fem.Layer(1, initial=1))
    ),
    "sets the start of every Layer": lambda: fem.Heat(
        (0, 1), left=fem.Reservoir(1, 0), initial="steady", t_end=1
    ),
    "`until` is not supported with initial=": lambda: fem.solve(roof(), until=(0, 1)),
    "assemble does not support a Reservoir": lambda: fem.assemble(bath("slab"), cells=2),
    "modes does not support a Layer with a solubility": lambda: fem.modes(membrane(), 2),
    "galerkin does not support an unbounded": lambda: fem.galerkin(fem.Heat((0, INF)), [jnp.exp]),
    "convergence does not support an unbounded": lambda: fem.convergence(borehole(), [2, 4, 8]),
    "Give one of `periods` and": lambda: fem.response(concrete_wall(1, 0)),
    "left Dirichlet value depends on t": lambda: fem.response(roof(), periods=1),
    "response is for linear": lambda: fem.response(fem.Heat((0, 1), source=lambda u: u), periods=1),
}
IN_THE_SOLVE = {
    "solubility of layer 2 is -1, but must be positive": lambda: solved(membrane(-1.0)),
    "Reservoir capacity is 0, but must be positive.*use Neumann": lambda: solved(migration(0.0)),
    r"Reservoir solubility is 0.*Dirichlet\(0\)": lambda: solved(migration(in_food=0.0)),
    "Reservoir coefficient is -1": lambda: solved(migration(film=-1.0)),
    "capacity of layer 1 is -1": lambda: solved(fem.Heat(fem.Layer(1, capacity=-1), left=HELD)),
    "advection through such a jump": lambda: solved(
        fem.Heat(membrane().domain, advection=1.0, left=HELD)
    ),
    "lies where the solubility jumps": lambda: solved(
        fem.Heat(membrane().domain, pinned=[(0.5, 1)])
    ),
    "centre of the sphere": lambda: solved(
        fem.Heat((0, 1), geometry="sphere", left=fem.Reservoir(1), right=HELD)
    ),
    "project_initial is not supported with a Reservoir": lambda: solved(
        bath("slab"), project_initial=True
    ),
    "has a Reservoir. Leave `reduce` out": lambda: solved(bath("slab"), reduce=1e-3),
    "A mean needs u everywhere": lambda: solved(membrane(), probes=[0.5]).mean(),
    "layer must be a whole number from 0 to 1": lambda: solved(membrane()).mean(layer=2),
    "no unique solution": lambda: solved(
        fem.Heat(
            (0, 1), advection=1.0, **dict.fromkeys(["left", "right"], fem.Neumann(0, total=True))
        )
    ),
    "a plain jnp.inf": lambda: jax.grad(lambda end: solved(fem.Heat((0, end), left=HELD))(0.0))(
        INF
    ),
    "does not repeat after": lambda: cycle(left=fem.Dirichlet(lambda t: jnp.sin(jnp.pi * t))),
    "does not repeat: it is 0 at t_start and 2": lambda: cycle(
        left=fem.Dirichlet(fem.Table("t", [0, 1], [0, 2]))
    ),
    "a net inflow has nowhere to go": lambda: cycle(left=fem.Neumann(1.0)),
    "No periodic state was found": lambda: cycle(left=fem.Neumann(lambda u: 2 + jnp.tanh(u))),
    "An angular frequency is -1, but must be finite and not negative": lambda: fem.response(
        concrete_wall(1, 0), angular_frequencies=[1, -1]
    ),
    "A period is 0": lambda: fem.response(concrete_wall(1, 0), periods=[1, 0]),
    "A frequency of 0 asks for the steady state": lambda: fem.response(
        fem.Heat((0, 1), left=fem.Neumann(1)), angular_frequencies=[0, 1], cells=4
    ),
}


@pytest.mark.parametrize(
    "message", [*AT_ONCE, *(pytest.param(each, marks=pytest.mark.slow) for each in IN_THE_SOLVE)]
)
def test_refusal(message):
    with pytest.raises(ValueError, match=message):
        (AT_ONCE | IN_THE_SOLVE)[message]()


@pytest.mark.slow
def test_a_bad_frequency_is_raised_under_jit_or_spoils_only_its_own_member():
    def inflow(frequency, conductivity, throw):
        wall = concrete_wall(1, 0, conductivity)
        found = fem.response(wall, angular_frequencies=frequency, cells=8, throw=throw)
        return jnp.abs(found.inflow[0, 0])

    with pytest.raises(Exception, match="An angular frequency is -1"):
        jax.jit(lambda w: inflow(w, 1.8, throw=True))(-1.0).block_until_ready()
    both = jax.vmap(jax.value_and_grad(lambda w, k: inflow(w, k, throw=False), 1), (0, None))
    values, slopes = both(np.array([-1, 1e-4]), 1.8)
    assert np.isnan(values[0]) and slopes[0] == 0 and values[1] > 0 < slopes[1]


READINGS = {
    "migration": lambda p: solved(migration(in_core=p), throw=False).reservoir[-1, 0],
    "borehole": lambda p: fem.solve(borehole(p), cells=8, throw=False)(1.0),
    "periodic": lambda p: solved(roof(p), throw=False).mean(),
    "heat": lambda p: fem.response(borehole(p), periods=[1.0, 9.0], throw=False).u.imag.sum(),
    "wave": lambda p: fem.response(
        fem.Wave((0, p), left=HELD), periods=[1.0, 9.0], cells=8, throw=False
    ).u.real.sum(),
}


@pytest.mark.parametrize("name", READINGS)
@pytest.mark.slow
def test_it_lowers_for_cuda(name):
    batch = jax.jit(jax.vmap(jax.value_and_grad(READINGS[name])))
    module = jax.export.export(batch, platforms=["cuda"])(np.ones(3)).mlir_module()
    assert "stablehlo" in module and "lapack" not in module and "callback" not in module
