"""What several test files share. The lab itself is in tools/lab."""
