"""Deterministic solutions of the Fokker–Planck equations."""
