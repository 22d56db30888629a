"""Error rates, achievable rates and least power. Each has its options, measure and rows."""
