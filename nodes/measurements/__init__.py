"""What nodes measure, and how it errs."""
