"""Everything that a user typed is checked here, once, and comes out in SI units."""
