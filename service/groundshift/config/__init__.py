"""The configuration: its keys, how it is read and reloaded, and the settings that follow."""
