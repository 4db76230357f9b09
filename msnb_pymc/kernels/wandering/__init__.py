"""A unit effect that is an AR(1) in time, summed out together with the states.

`placement` finds a normal chain close to the posterior of each unit's levels. What is left, the
likelihood over that chain's own, is smooth, so `passes` carries it on a few Gauss-Hermite nodes a
period. In Hermite polynomials a step of a normal chain only damps each coefficient by a power of
its correlation. So neither a busy unit nor a rho near 1 needs more nodes, and at 1 this is adaptive
quadrature of a steady effect. A fit checks that it had nodes enough: `inference/nodes.py`.
"""
