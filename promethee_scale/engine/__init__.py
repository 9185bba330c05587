"""The one pipeline from a job to its output: read, survey, plan, run and publish."""
