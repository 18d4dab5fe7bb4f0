"""Speed, memory and quality, beside peers in the same run: `python -m benchmarks [TOPIC ...] [--quick]`."""
