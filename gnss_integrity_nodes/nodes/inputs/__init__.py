"""How records reach the topics, and the estimator."""
