"""Solvers, the operator cache, measures taken from images, and the node that runs them."""
