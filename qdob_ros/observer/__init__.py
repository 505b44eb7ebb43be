"""The QDOB with its filter, memory and inverse model, and the conventional DOB."""
