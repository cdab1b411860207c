"""One reader a format. Each returns cells as the source stores them."""
