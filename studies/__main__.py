"""Run the named studies; by default all but the benchmarks."""

from studies.harness import main

if __name__ == "__main__":
    main()
