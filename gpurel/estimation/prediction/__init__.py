"""What a surrogate says of many samples."""
