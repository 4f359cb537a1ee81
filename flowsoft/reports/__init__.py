"""What the HTML reports of `replay` and `calibrate` share."""
