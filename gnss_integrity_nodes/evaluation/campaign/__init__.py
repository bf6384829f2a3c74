"""Many drives, run side by side and pooled into one body of evidence."""
