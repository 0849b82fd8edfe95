"""Workbooks, worksheet functions and the add-in."""
