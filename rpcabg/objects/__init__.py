"""From masks to objects, their tracks, and events."""
