"""One file for each method, and the parts of the default one. They know nothing of files."""
