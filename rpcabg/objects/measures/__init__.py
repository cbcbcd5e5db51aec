"""What users ask of tracks: crossings, time in zones, distances, and one animal to an arena."""
