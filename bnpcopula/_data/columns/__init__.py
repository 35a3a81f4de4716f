"""What each column can hold."""
