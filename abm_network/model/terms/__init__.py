"""Terms: the units of preference and of meeting bias."""
