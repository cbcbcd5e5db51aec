"""One alternating loop, and the solvers that plug into it."""
