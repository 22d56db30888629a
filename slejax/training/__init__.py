"""Training a network on a link: its options, losses, batches and steps."""
