"""Find how much a wall damps and delays a swing in the outdoor temperature, as in ISO 13786."""

import numpy as np
from matplotlib import pyplot

import jaxfem as fem

HOUR = 3600.0
CONCRETE = fem.Layer(0.2, conductivity=1.8, capacity=2.4e6)
WALLS = {  # from the room outward
    "200 mm of concrete": fem.Layers(CONCRETE),
    "the same, insulated": fem.Layers(CONCRETE, fem.Layer(0.1, conductivity=0.04, capacity=4.2e4)),
    "100 mm of timber": fem.Layers(fem.Layer(0.1, conductivity=0.13, capacity=8e5)),
}
hours = 24 * 2 ** np.linspace(4, -3, 57)  # from long to short, so that the phase unwraps from 0
day = np.argmin(abs(hours - 24))

decrements, lags = {}, {}
for name, layers in WALLS.items():
    # The room is held still, and the outdoor air swings by 1 K. An infinite period gives U.
    wall = fem.Heat(layers, left=fem.Robin(1 / 0.13, 0.0), right=fem.Robin(1 / 0.04, 1.0))
    swing = fem.response(wall, periods=np.r_[np.inf, hours * HOUR])
    u_value, *into_the_room = -np.asarray(swing.inflow[:, 0])
    decrements[name] = np.abs(into_the_room) / u_value.real
    lags[name] = -np.unwrap(np.angle(into_the_room)) / (2 * np.pi) * hours
    print(f"{name}: decrement factor {decrements[name][day]:.3f}, lag {lags[name][day]:.2f} h")

figure, panels = pyplot.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
for ax, curves in zip(panels, [decrements, lags], strict=True):
    ax.axvline(24, color="0.8", linewidth=1)
    for name, curve in curves.items():
        ax.semilogx(hours, curve, "o-", markevery=[day], label=name)
    ax.set_xticks([3, 6, 12, 24, 48, 168, 336], ["3 h", "6 h", "12 h", "1 d", "2 d", "7 d", "14 d"])
    ax.set_xticks([], minor=True)
    ax.set_ylim(bottom=0)
panels[0].set(title="Decrement factor", xlabel="period", ylabel="periodic transmittance / U")
panels[1].set(title="Time lag", xlabel="period", ylabel="lag of the flux into the room (h)")
panels[1].legend(loc="upper left", framealpha=1)
figure.savefig("wall_decrement.png")
print("Wrote wall_decrement.png")
