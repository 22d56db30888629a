"""From sums to rows: intervals, pooling, storage and export."""
