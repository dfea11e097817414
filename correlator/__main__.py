"""`python -m correlator` is the `correlator` command."""

from correlator.cli import main

if __name__ == "__main__":
    main()
