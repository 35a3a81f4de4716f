"""The Markov chain: rows in, draws out. `sweep` states the model and the algorithm."""
