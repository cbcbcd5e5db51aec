"""Scoring masks against truth: dataset layouts, the CDnet metrics, curves and the report."""
