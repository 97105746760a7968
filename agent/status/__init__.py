"""What a technician sees: the verdict, the page behind it, evidence and metrics."""
