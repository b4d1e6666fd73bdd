"""The server side of SeedLink 3 and 4, without sockets or clocks."""
