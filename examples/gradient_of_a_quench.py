"""Differentiate the centre temperature of a quenched steel ball in three inputs at once."""

import jax

import jaxfem as fem


def centre_after_a_minute(inputs):
    ball = fem.Heat(
        (0.0, inputs["radius"]),
        geometry="sphere",
        conductivity=inputs["conductivity"],
        capacity=3.8e6,
        right=fem.Robin(inputs["film"], ambient=30.0),
        initial=850.0,
        t_end=60.0,
    )
    return fem.solve(ball, cells=20, degree=2, steps=120)(0.0, 60.0)


inputs = {"radius": 0.025, "conductivity": 35.0, "film": 1200.0}
centre, slopes = jax.jit(jax.value_and_grad(centre_after_a_minute))(inputs)
print(f"The centre is at {centre:.1f} C.")
for name, value in inputs.items():
    print(f"1% more {name} changes that by {0.01 * value * slopes[name]:+.2f} K.")
