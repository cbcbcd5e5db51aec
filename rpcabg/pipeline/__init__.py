"""When things happen: the windows and views of a clip, and the memory budget."""
