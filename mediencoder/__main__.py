"""`python -m mediencoder`, which is the same as the `mediencoder` command."""

import sys

from mediencoder.cli import main

if __name__ == "__main__":
    sys.exit(main())
