"""Densities, conditionals, imputations and samples."""
