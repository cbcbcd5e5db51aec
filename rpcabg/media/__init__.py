"""Video files, frame folders, TIFF stacks and arrays in; frames out. And frames to ffmpeg."""
