"""Groups of rows: their labels, summaries and partitions."""
