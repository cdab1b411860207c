"""Which rows a sample keeps."""
