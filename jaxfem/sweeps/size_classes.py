"""Group meshes and step counts so that a few compiled marches serve them all.

Every member of a class is padded to the class's largest mesh and longest run. A class is
split only while the padding that this saves outweighs compiling one more march.
"""

import numpy as np

MOST_CLASSES = 10
_COMPILE_COST = 3e9  # cell-steps that run in the time of one compilation


def size_classes(cells: np.ndarray, steps: np.ndarray) -> list[np.ndarray]:
    """The members of each class."""
    sizes, size_of, members = np.unique(
        np.stack([cells, steps], axis=1), axis=0, return_inverse=True, return_counts=True
    )
    classes = [np.arange(len(sizes))]
    while len(classes) < MOST_CLASSES:
        splits = [_best_split(sizes[group].astype(float), members[group]) for group in classes]
        best = max(range(len(classes)), key=lambda i: splits[i][0])
        saving, smaller = splits[best]
        if saving <= _COMPILE_COST:
            break
        group = classes.pop(best)
        classes += [group[smaller], group[~smaller]]
    return [np.flatnonzero(np.isin(size_of.ravel(), group)) for group in classes]


def _best_split(sizes: np.ndarray, members: np.ndarray) -> tuple[float, np.ndarray]:
    """The most work that one cut, in cells or in steps, can save; and the part below it."""
    best = 0.0, np.zeros(len(sizes), bool)
    for axis in range(2):
        order = np.argsort(sizes[:, axis], kind="stable")
        below = _padded_work(sizes[order], members[order])
        above = _padded_work(sizes[order[::-1]], members[order[::-1]])[::-1]
        savings = below[-1] - below[:-1] - above[1:]
        if len(savings) and savings.max() > best[0]:
            best = savings.max(), np.isin(np.arange(len(sizes)), order[: savings.argmax() + 1])
    return best


def _padded_work(sizes: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The work of a class made of the first one, two, ... of these sizes."""
    return np.maximum.accumulate(sizes).prod(axis=1) * np.cumsum(members)
