"""Frames, to windows and views, to a matrix and a solver, to one result a frame."""
