"""The boundary with the user: text goes in, and validated values in SI units come out."""
