"""The work behind each public function: from a model and checked arguments to a result."""
