"""The model, stated once, and the types that every solver shares."""
