"""From tables to a Population: agents, links, waves and pairs."""
