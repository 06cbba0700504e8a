"""The functions that fit or combine several models."""
