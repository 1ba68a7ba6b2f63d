"""`python -m bmtd`."""

from bmtd.cli import main

if __name__ == "__main__":
    main()
