"""Frames to video files and TIFF stacks."""
