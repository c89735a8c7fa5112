"""What is made from results for people to read, beyond the table that each result prints."""
