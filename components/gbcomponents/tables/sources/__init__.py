"""Getting a source's bytes: from anywhere, unpacked and decoded."""
