"""What the users make of a signal: decisions, expected errors, or soft bits."""
