"""The warnings of a fit or an answer that cannot be trusted."""
