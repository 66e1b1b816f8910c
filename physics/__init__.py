"""Grids, meshes, forward models and sensitivities: arrays in, arrays out."""
