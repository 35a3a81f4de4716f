"""Exceedances, return periods and value at risk."""
