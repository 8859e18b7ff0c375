"""Reasons to doubt a figure. Each check stands here once, with its threshold and the reason for that threshold."""
