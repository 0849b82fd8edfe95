"""`python -m xlmort`, for when the `xlmort` command is not on the PATH."""

from xlmort.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
