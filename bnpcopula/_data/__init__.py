"""Tables in and out, column labels, and margins."""
