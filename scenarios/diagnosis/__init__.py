"""What is doubtful in the data, or in an answer."""
