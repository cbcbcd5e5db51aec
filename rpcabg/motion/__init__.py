"""Camera motion: transform models, pre-alignment, and the τ step."""
