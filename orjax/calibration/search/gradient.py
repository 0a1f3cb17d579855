"""Descent with optax, on the slopes that JAX takes of the surfaces.

The optimiser steps in coordinates in which the loss has a curvature of 1, so usual learning rates apply, and plain
gradient descent is Newton's method. A step of 1 is then about one standard error.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from orjax.calibration.problem.space import Floats
from orjax.calibration.search.landscape import Landscape
from orjax.errors import InputError

# Each leg of a descent takes the curvature anew, from the lowest point so far.
LEGS = 6
STEPS_A_LEG = 30
MAX_MOVE = 3.0
MIN_CURVATURE = 10.0
MIN_GRADIENT = 1e-3
MIN_GAIN = 0.01


class GradientDescent:
    """Refuses, before any cell is simulated, an optimiser that cannot step a plain vector of so many `keys`."""

    def __init__(self, optimizer: optax.GradientTransformation | None, keys: int) -> None:
        chained = optax.chain(optax.sgd(0.7) if optimizer is None else optimizer)
        zeros = np.zeros(keys, np.float32)
        try:
            self._first_state = chained.init(jnp.asarray(zeros))
            self._update: Any = jax.jit(partial(_update, chained))  # or a line search would compile at every step
            try:
                self._update(self._first_state, zeros, np.float32(1), zeros + 1)
            except jax.errors.JAXTypeError:  # it is written in plain Python
                self._update = partial(_update, chained)
                self._update(self._first_state, zeros, np.float32(1), zeros + 1)
        except (AttributeError, TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"This optimizer cannot step a plain vector of parameters ({error}). One that needs parameters or "
                "arguments of its own, as optax.lookahead does, cannot be used. Give another, such as optax.adam(0.05)."
            ) from None

    def __call__(self, landscape: Landscape, start: Floats, random: np.random.Generator) -> Floats:
        """The lowest point that is found within the unit cube."""
        best = start
        lowest = landscape.loss(start[None])[0]
        caution = 1.0
        for _ in range(LEGS):
            best, value, arrived = self._leg(landscape, best, _basis(landscape, best) / caution)
            if lowest - value < MIN_GAIN:
                if arrived:
                    break
                caution *= 2
            lowest = value
        return best

    def _leg(self, landscape: Landscape, origin: Floats, basis: Floats) -> tuple[Floats, float, bool]:
        """The lowest point, its loss, and whether the gradient vanished."""
        state = self._first_state
        offset = np.zeros(len(origin), np.float32)
        point = origin
        visited = []
        at_a_bound = False
        for _ in range(STEPS_A_LEG):
            value, slopes, _ = landscape.loss_with_derivatives(point)
            visited.append((float(value), point))
            gradient = (slopes @ basis).astype(np.float32)
            arrived = bool(np.linalg.norm(gradient) < MIN_GRADIENT)
            if arrived or at_a_bound:
                break
            move, state = self._update(state, offset, np.float32(value), gradient)
            move = np.clip(np.nan_to_num(move), -MAX_MOVE, MAX_MOVE)
            offset = offset + move
            point, at_a_bound = _moved(point, basis @ move)
        lowest, best = min(visited, key=lambda each: each[0])
        return best, lowest, arrived


def _update(optimizer: Any, state: optax.OptState, here: Array, value: Array, gradient: Array) -> tuple[Array, Any]:
    def bowl(trial: Array, curvature: Array) -> Array:
        """For optimisers with a line search, which pass on every extra argument."""
        offset = trial - here
        return value + offset @ gradient + offset @ curvature @ offset / 2

    extras = {"curvature": jnp.eye(len(here)), "value": value, "grad": gradient, "value_fn": bowl}
    return optimizer.update(gradient, state, here, **extras)


def _moved(point: Floats, step: Floats) -> tuple[Floats, bool]:
    """A step stops where it meets a bound, since to slide along that would leave a slanting valley."""
    room = np.where(step > 0, 1 - point, point)
    share = np.min(room / np.maximum(np.abs(step), 1e-300), where=step != 0, initial=1)
    return np.clip(np.round(point + share * step, 12), 0, 1), bool(share < 1)


def _basis(landscape: Landscape, point: Floats) -> Floats:
    """Columns along which the curvature is 1. They leave out the keys that Newton's step presses against a bound."""
    _, slopes, hessian = landscape.loss_with_derivatives(point)
    movable = np.ones(len(point), bool)
    while True:
        curvatures, directions = np.linalg.eigh(hessian * np.outer(movable, movable))
        basis = movable[:, None] * directions / np.sqrt(np.abs(curvatures) + MIN_CURVATURE)
        step = -basis @ basis.T @ slopes
        pressed = ((point <= 0) & (step < 0)) | ((point >= 1) & (step > 0))
        if not pressed.any():
            return basis
        movable &= ~pressed
