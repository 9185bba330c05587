"""Stages, plans and tasks, and the work folder, memory and executors that they run with. It knows no criterion."""
