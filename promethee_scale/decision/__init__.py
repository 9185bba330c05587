"""What a job states beside its columns: expressions, groups, and the weights and thresholds that come from data."""
