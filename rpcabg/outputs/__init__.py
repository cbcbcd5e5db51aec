"""Results to videos, masks, tables and the model file. An output folder is whole or absent."""
