"""Reading and checking agents, links and waves."""
