"""From a residual to a binary mask: each pixel's noise, a score, then shapes."""
