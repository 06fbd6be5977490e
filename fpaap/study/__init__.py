"""Questions, sweeps, and their files."""
