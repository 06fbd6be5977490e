"""Pictures of results. Nothing here solves the model."""
