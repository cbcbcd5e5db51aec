"""The rival methods that the paper compares with."""
