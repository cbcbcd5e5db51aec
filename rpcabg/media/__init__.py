"""Video files, images, stacks and streams to frames, and frames to files."""
