"""Live sources: pipes, devices and network addresses."""
