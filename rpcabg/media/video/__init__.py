"""Video files: probing, decoding and seeking, and their pixels as RGB."""
