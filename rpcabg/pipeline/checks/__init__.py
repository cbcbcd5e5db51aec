"""A run's checks of its own result. They need no truth.

L + S should explain the frames, what is left should look like noise, and objects should come, move
and go. Each check gives a figure, and a warning if that passes its limit.
"""
