"""What only schools use. The framework never imports it."""
