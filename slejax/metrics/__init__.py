"""Numbers that a study averages beside its own: ours, and how users give theirs."""
