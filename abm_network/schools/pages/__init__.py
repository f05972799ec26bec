"""The pages for a school's staff, and a plan's part of the report."""
