"""One folder for each family of codecs. No family imports another."""
