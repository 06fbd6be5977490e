"""`python -m fpaap.validate`: the methods held against each other."""
