"""Particle simulations compiled by Numba."""
