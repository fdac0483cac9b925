"""KenLM's programs: python -m gramstore lmplz, build_binary, query or filter."""

import sys

from .gramstore import _run_program

if __name__ == "__main__":
    sys.exit(_run_program(["python -m gramstore", *sys.argv[1:]]))
