"""A link's blocks: draw, precode, receive and measure. Nothing here prints or opens a file."""
