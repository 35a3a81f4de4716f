"""The part of the grouped sampler that only a table with categories needs."""
