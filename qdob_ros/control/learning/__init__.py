"""When the QDOB learns, and the store of what it has learned."""
