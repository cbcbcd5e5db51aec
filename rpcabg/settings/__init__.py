"""The table of settings, the parsers of their values, and YAML files and presets."""
