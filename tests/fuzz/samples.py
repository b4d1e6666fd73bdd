"""Small but whole-looking pieces of real text files, as seeds."""

from groundshift_streams.files.unpacking import ignore, open_unpacked


def lines_of(path):
    with open_unpacked(path, ignore) as file:
        return file.read(400_000).splitlines(keepends=True)


def shortened(path, size_bytes=5000):
    """The header without its comments and long lists, then the first records."""
    lines = lines_of(path)
    end = next((n for n, line in enumerate(lines) if b"END OF HEADER" in line), 0)
    dull = (b"COMMENT", b"PRN", b"SOLN STA", b"PHASE SHIFT")
    header = [line for line in lines[:end] if not any(word in line[60:] for word in dull)]
    return b"".join(header) + b"".join(lines[end:])[:size_bytes]
