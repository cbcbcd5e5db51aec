"""Backgrounds for a whole clip, fitted ahead of its frames."""
