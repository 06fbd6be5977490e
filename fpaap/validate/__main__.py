import sys

from fpaap.cli import main

main(["validate", *sys.argv[1:]])
