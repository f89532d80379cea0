"""`python -m stiefel_anti` is the `stiefel-anti` command."""

from stiefel_anti._cli import main

if __name__ == "__main__":
    main()
