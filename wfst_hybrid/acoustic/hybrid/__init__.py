"""The hybrids that this project trains: features or an encoder, a network for each stream, and their files."""
