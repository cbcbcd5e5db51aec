"""Backgrounds for a stream, fitted on past frames alone."""
