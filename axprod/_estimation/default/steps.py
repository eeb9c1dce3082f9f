"""The isoquant step, the ray step and the joint polish: three quadratic programs on one linearisation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, covariance_of
from ..._qp import Solver
from .family import crossing_signs


@dataclass(frozen=True)
class Program:
    """Minimise v'Hv / 2 - f'v over moves v with ``rows @ v >= bounds``.

    The first `split` variables move the isoquants and the rest the rays. The typical ray's `bends`, which are at the
    `crossing` positions, must stay non-negative up to an inflection point and non-positive after it.
    """

    hessian: Array
    linear: Array
    rows: Array
    bounds: Array
    split: int
    crossing: Array
    bends: Array

    def gain(self, move: Array) -> float:
        return float(move @ (2 * self.linear - self.hessian @ move))


def best_move(program: Program, solver: Solver) -> Array:
    """The two steps reach the joint optimum unless an axiom binds along the rays. Then a polish follows."""
    isoquants, unhindered = isoquant_step(program, solver)
    rays = ray_step(program, isoquants, solver)
    move = np.concatenate([isoquants, rays])
    if program.gain(np.concatenate([isoquants, unhindered])) - program.gain(move) < 1e-3:
        return move
    polished = polish(program, program.bends + move[program.crossing], solver)
    # The rays chose their inflection point for isoquants that the polish may have taken back.
    return polished if program.gain(polished) > 0 else polish(program, program.bends, solver)


def isoquant_step(program: Program, solver: Solver) -> tuple[Array, Array]:
    """The best convex isoquants if the rays could follow them freely, and the move that the rays would make."""
    own = slice(program.split)
    rays = slice(program.split, None)
    hessian = program.hessian
    inverse = covariance_of(hessian[rays, rays])
    following = inverse @ hessian[rays, own]
    alone = inverse @ program.linear[rays]
    # In this form rounding cannot make the reduced Hessian indefinite by more than the sliver that is added.
    together = np.vstack([np.eye(program.split), -following])
    reduced = together.T @ hessian @ together + np.diag(1e-11 * np.diag(hessian)[own])
    convexity = ~program.rows[:, rays].any(axis=1)
    linear = program.linear[own] - hessian[own, rays] @ alone
    move = solver.solve((reduced + reduced.T) / 2, linear, program.rows[convexity, own], program.bounds[convexity])
    return move, alone - following @ move


def ray_step(program: Program, isoquants: Array, solver: Solver) -> Array:
    """The best S-shaped rays through the moved isoquants, with the typical ray's inflection point searched."""
    own = slice(program.split, None)
    rays = program.rows[:, program.split :].any(axis=1)
    linear = program.linear[own] - program.hessian[own, : program.split] @ isoquants
    bounds = program.bounds[rays] - program.rows[rays, : program.split] @ isoquants
    signed = np.eye(len(program.linear))[program.crossing, own]
    return solver.solve_one_crossing(
        program.hessian[own, own], linear, program.rows[rays, own], bounds, signed, program.bends
    )


def polish(program: Program, bends: Array, solver: Solver) -> Array:
    """Move isoquants and rays together, with the inflection point where `bends` have it."""
    signs = crossing_signs(bends)
    rows = np.vstack([program.rows, signs[:, None] * np.eye(len(program.linear))[program.crossing]])
    return solver.solve(program.hessian, program.linear, rows, np.append(program.bounds, -signs * program.bends))
