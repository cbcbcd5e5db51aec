"""Writers of videos, masks, tables and the model file, into a folder that is whole or absent."""
