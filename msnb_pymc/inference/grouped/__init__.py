"""Fitting the effects of groups, which are many and sparsely linked.

`curvature` gets their Hessian from the kernels' gradients. With it an `anchor` makes coordinates in
which they are about standard normal whatever the shared parameters: NUTS moves in those, and
`laplace` integrates the effects out for the optimisers.
"""
