"""An insulated unit rod, which keeps whatever heat it is given."""

import jax.numpy as jnp
import numpy as np

import jaxfem as fem

RTOL = 1e-4
XMESH = np.linspace(0, 1, 21)


def rod(source=0.0, t_end=1.0, initial=0.0, **more):
    return fem.Heat((0.0, 1.0), source=source, initial=initial, t_end=t_end, **more)


def insulated(xl, ul, xr, ur, t):
    return 0, 1, 0, 1


def by_pdepe(source, times=(0.0, 1.0), initial=lambda x: 0.0, **options):
    def equation(x, t, u, dudx):
        return 1, dudx, source(x, t)

    return fem.pdepe(0, equation, initial, insulated, XMESH, times, **options)[..., 0]


def slug(start, width):
    return fem.Table("x", jnp.array([0, start, start + width, 1]), [0, 1, 0, 0], "previous")
