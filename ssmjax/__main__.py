"""`python -m ssmjax`."""

from ssmjax.cli import main

if __name__ == "__main__":
    main(prog_name="ssmjax")
