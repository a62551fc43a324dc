"""What devices share to learn their real settings from their readings."""
