"""`python -m swarmfix`."""

from swarmfix.cli.main import main

if __name__ == "__main__":
    main()
