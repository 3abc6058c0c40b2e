#!/usr/bin/python3
"""Runs any topology on BMv2, Open vSwitch or Linux switches. See --help and docs/lab.md."""

# Debian installs Mininet for /usr/bin/python3 alone, hence the first line. This folder must
# never get an __init__.py: it would hide Mininet's own package from the top of the checkout.

import sys

if __name__ == "__main__":
    sys.dont_write_bytecode = True  # or root would own files in the user's checkout
    from yesnolab.cli import main

    sys.exit(main())
