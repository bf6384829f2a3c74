"""Solutions judged against truth: metrics, the report and campaigns."""
