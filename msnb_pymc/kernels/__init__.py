"""Array maths only: emissions, forward-backward, quadrature and path draws."""
