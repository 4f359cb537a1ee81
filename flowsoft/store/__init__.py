"""What must outlive the process: totals and the journal, in SQLite."""
