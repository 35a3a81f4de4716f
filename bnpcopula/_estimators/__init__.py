"""The estimators: they validate, call and store."""
