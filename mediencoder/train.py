"""`python -m mediencoder.train CONFIG.yaml`, which is the same as `mediencoder train CONFIG.yaml`."""

import sys

from mediencoder.cli import main

if __name__ == "__main__":
    sys.exit(main(["train", *sys.argv[1:]]))
