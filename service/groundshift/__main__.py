"""`python -m groundshift` runs the command line."""

from groundshift.cli.main import main

if __name__ == "__main__":
    main()
