"""One model of a scene: `fit_model` makes a `Background`, which compares and renders.

It sees arrays and plain parameters only, so it serves a clip, a live stream and a reference alike.
"""
