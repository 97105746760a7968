"""What is normal for a meter: learning it, and the small model that the checks evaluate."""
