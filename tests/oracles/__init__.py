"""Independent solutions that tests and benchmarks compare the product with."""
