"""Still images, frame folders and stacks."""
