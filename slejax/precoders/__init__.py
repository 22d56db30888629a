"""The methods, one family a file, and the wrappers for users' own."""
