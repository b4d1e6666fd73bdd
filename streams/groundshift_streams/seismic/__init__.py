"""miniSEED, SeedLink and StationXML."""
