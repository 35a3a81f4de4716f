"""Containers, labels and dtypes: a user's table on its way in, and on its way out."""
