"""What a report has to say, part by part."""
