"""The SeedLink server: sockets and Redis around the protocol in groundshift_streams."""
