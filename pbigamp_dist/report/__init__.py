"""Progress, summaries and pictures."""
