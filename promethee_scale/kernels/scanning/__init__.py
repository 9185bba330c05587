"""One criterion's flows from its sorted keys."""
