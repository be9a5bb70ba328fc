"""The first step: beliefs from the links, and how their error reaches the second step."""
