"""Closed forms that SymPy derives from the model."""
