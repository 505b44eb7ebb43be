"""Which joint states are believed, and when each was taken. Any kind of arm needs this."""
