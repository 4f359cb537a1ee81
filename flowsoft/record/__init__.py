"""What must outlive the process: alarm state, totals and the journal."""
