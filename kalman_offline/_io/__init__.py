"""Files: tables of data, and models."""
