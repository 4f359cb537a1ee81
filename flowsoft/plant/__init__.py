"""What a valve is, in SI units, and the terms in which its results are declared."""
