"""REST, WebSocket, SeedLink and the web page."""
