"""Settings in, sums out: draw, precode and count. Nothing here prints or opens a file."""
