"""One module for each thing a user runs. Each opens its input, runs, and writes."""
