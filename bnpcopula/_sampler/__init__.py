"""The Markov chains: rows in, draws out."""
