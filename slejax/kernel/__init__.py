"""The C++ that stands in for the built-in rules on a CPU, and its loader."""
